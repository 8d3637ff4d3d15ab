# Sets PYTHON_EXECUTABLE to a Python that imports GNU Radio, and if possible all else that is needed.
# The first python3 on PATH is often not the one that GNU Radio was built for.

function(first_python_that_imports modules result)
    foreach(python IN LISTS ARGN)
        execute_process(COMMAND "${python}" -c "import ${modules}" WORKING_DIRECTORY /
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(${result} "${python}" PARENT_SCOPE)
            return()
        endif()
    endforeach()
endfunction()

if(PYTHON_EXECUTABLE OR Python3_EXECUTABLE)
    set(candidates ${PYTHON_EXECUTABLE} ${Python3_EXECUTABLE})
else()
    find_program(PYTHON_ON_PATH python3)
    set(candidates "${PYTHON_ON_PATH}" /usr/bin/python3 "${PROJECT_SOURCE_DIR}/.venv/bin/python")
endif()

first_python_that_imports("gnuradio.gr, matplotlib, numba, scipy, sigmf, threadpoolctl, tqdm, zmq" chosen ${candidates})
if(NOT chosen)
    first_python_that_imports(gnuradio.gr chosen ${candidates})
    if(NOT chosen)
        message(FATAL_ERROR "None of these imports GNU Radio: ${candidates}. "
                            "Install GNU Radio 3.10, or name its Python with -DPYTHON_EXECUTABLE=...")
    endif()
    message(WARNING "${chosen} lacks some of the Python packages that pyproject.toml lists, and nothing can be "
                    "estimated without them. Install them, or run './gr-dpmimo setup' and then cmake again.")
endif()
set(PYTHON_EXECUTABLE "${chosen}")
message(STATUS "Using ${PYTHON_EXECUTABLE}")
