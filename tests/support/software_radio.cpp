// A SoapySDR driver for tests: a radio with any number of channels whose air is a file.
//
// The transmitter appends to the file in real time and holds a lock on it while it streams. The receiver
// reads the file through a matrix of filters, and hears only noise when nothing is being sent. It waits for
// a slow transmitter and never overflows by itself, so results do not depend on the machine's load.
// software_radio.py builds this and writes its arguments.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <complex>
#include <deque>
#include <fcntl.h>
#include <fstream>
#include <random>
#include <sstream>
#include <sys/file.h>
#include <thread>
#include <unistd.h>

using Sample = std::complex<float>;
using Clock = std::chrono::steady_clock;

struct Scene {  // what lies between the radios from sample `start` of the transmission on
    int64_t start, length;
    std::vector<Sample> taps;  // [receive channel][transmit channel][length]
};

struct End {  // one direction's stream
    size_t opened = 0;
    int air = -1;
    int64_t clock = 0;
    Clock::time_point began;
};

class SoftwareRadio : public SoapySDR::Device {
    SoapySDR::Kwargs args;
    size_t transmitters, receivers;
    End tx, rx;
    std::vector<Scene> scenes;
    std::deque<std::pair<int64_t, int64_t>> overflows;  // place in the transmission, samples lost
    std::mt19937 random{1};
    std::normal_distribution<float> normal;
    double rate = 1e6, frequency = 0;
    int64_t place = 0;

    double number(const std::string& key) const { return args.count(key) ? std::stod(args.at(key)) : 0; }
    bool fault(const std::string& name) const { return args.count("fault") && args.at("fault") == name; }
    void keepPace(const End& end) const {
        std::this_thread::sleep_until(end.began + std::chrono::duration<double>(end.clock / rate));
    }

    static int timeOut() {
        std::this_thread::sleep_for(std::chrono::milliseconds(2));
        return SOAPY_SDR_TIMEOUT;
    }

    bool transmitting() const { return flock(rx.air, LOCK_SH | LOCK_NB) != 0 || flock(rx.air, LOCK_UN) != 0; }
    int64_t sent() const { return lseek(rx.air, 0, SEEK_END) / (sizeof(Sample) * transmitters); }

    void hear(Sample* const* out, int64_t count, const Scene& scene) const {
        const int64_t past = scene.length - 1, first = std::max<int64_t>(0, place - past);
        const size_t row = sizeof(Sample) * transmitters;
        std::vector<Sample> in((past + count) * transmitters);
        if (pread(rx.air, &in[(first - place + past) * transmitters], (place + count - first) * row, first * row) < 0)
            throw std::runtime_error("the air cannot be read");
        for (size_t r = 0; r < rx.opened; r++)
            for (size_t t = 0; t < transmitters; t++)
                for (int64_t lag = 0; lag < scene.length; lag++) {
                    const Sample tap = scene.taps[(r * transmitters + t) * scene.length + lag];
                    if (tap == Sample()) continue;
                    for (int64_t n = 0; n < count; n++) out[r][n] += tap * in[(n + past - lag) * transmitters + t];
                }
    }

    void spoil(Sample* const* out, int64_t count) {
        const float noise = std::sqrt(number("noise") / 2), dc = number("dc");
        const double turn = 2 * M_PI * number("offset") / rate;
        for (int64_t n = 0; n < count; n++) {
            const Sample oscillator(std::polar(1.0, turn * (rx.clock + n)));
            for (size_t r = 0; r < rx.opened; r++)
                out[r][n] = out[r][n] * oscillator + dc + noise * Sample(normal(random), normal(random));
        }
    }

public:
    explicit SoftwareRadio(const SoapySDR::Kwargs& given)
        : args(given), transmitters(number("tx")), receivers(number("rx")) {
        std::ifstream file(args["scenes"], std::ios::binary);
        for (Scene scene; file.read((char*)&scene.start, 8).read((char*)&scene.length, 8); scenes.push_back(scene)) {
            scene.taps.resize(receivers * transmitters * scene.length);
            file.read((char*)scene.taps.data(), scene.taps.size() * sizeof(Sample));
        }
        std::istringstream list(args["overflows"]);
        for (int64_t at, lost; list >> at >> lost;) overflows.emplace_back(at, lost);
        place = number("skip");
    }

    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_TX ? transmitters : receivers; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 1e8}}; }
    void setSampleRate(int, size_t, double wanted) override { rate = 1e8 / std::round(1e8 / wanted); }
    double getSampleRate(int, size_t) const override { return rate; }
    double getFrequency(int, size_t) const override { return frequency; }
    bool hasHardwareTime(const std::string&) const override { return true; }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 4096; }

    void setFrequency(int, size_t, double wanted, const SoapySDR::Kwargs&) override {
        frequency = std::min(wanted, 6e9);
    }

    SoapySDR::Stream* setupStream(int direction, const std::string&, const std::vector<size_t>& channels,
                                  const SoapySDR::Kwargs&) override {
        End& end = direction == SOAPY_SDR_TX ? tx : rx;
        end.opened = channels.size();
        return (SoapySDR::Stream*)&end;
    }

    int activateStream(SoapySDR::Stream* stream, int, long long, size_t) override {
        if (fault("refuse")) throw std::runtime_error("stream now on multiple channels\nwill fail to time align");
        End& end = *(End*)stream;
        end.air = open(args.at("air").c_str(), O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
        end.began = Clock::now();
        return 0;
    }

    void closeStream(SoapySDR::Stream* stream) override {
        End& end = *(End*)stream;
        close(end.air);
        end.air = -1;
    }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int&, long long, long) override {
        if (fault("silent")) return timeOut(), 0;
        flock(tx.air, LOCK_EX);
        count = std::min<size_t>(count, 4096);
        std::vector<Sample> rows(count * transmitters);
        for (size_t t = 0; t < tx.opened; t++)
            for (size_t n = 0; n < count; n++) rows[n * transmitters + t] = ((const Sample*)buffers[t])[n];
        if (write(tx.air, rows.data(), rows.size() * sizeof(Sample)) < 0) return SOAPY_SDR_STREAM_ERROR;
        tx.clock += count;
        keepPace(tx);
        return count;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t room, int& flags, long long& time, long) override {
        if (fault("silent") || (fault("unplugged") && rx.clock >= 20000)) return timeOut();
        const bool live = transmitting();
        const int64_t waiting = sent() - place;
        if (waiting <= 0 && live) return timeOut();
        int64_t count = std::min<int64_t>(room, 4096);
        auto out = (Sample* const*)buffers;
        for (size_t r = 0; r < rx.opened; r++) std::fill_n(out[r], count, Sample());
        if (waiting > 0) {
            if (!overflows.empty() && overflows.front().first <= place) {
                place += overflows.front().second;
                rx.clock += overflows.front().second;
                overflows.pop_front();
                return SOAPY_SDR_OVERFLOW;
            }
            while (scenes.size() > 1 && scenes[1].start <= place) scenes.erase(scenes.begin());
            count = std::min(count, waiting);
            if (!overflows.empty()) count = std::min(count, overflows.front().first - place);
            if (scenes.size() > 1) count = std::min(count, scenes[1].start - place);
            hear(out, count, scenes.at(0));
            place += count;
        }
        spoil(out, count);
        flags = fault("untimed") ? 0 : SOAPY_SDR_HAS_TIME;
        time = std::llround(1e9 * (1000 + rx.clock / rate));
        rx.clock += count;
        keepPace(rx);
        return count;
    }
};

static SoapySDR::Registry registry(
    "software",
    [](const SoapySDR::Kwargs& args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs& args) -> SoapySDR::Device* { return new SoftwareRadio(args); },
    SOAPY_SDR_ABI_VERSION);
