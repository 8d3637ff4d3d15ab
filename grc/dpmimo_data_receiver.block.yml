id: dpmimo_data_receiver
label: Data Receiver
category: '[dpmimo]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: receiver
  label: Receiver ID
  dtype: int
  default: '0'
- id: receivers
  label: Receivers
  dtype: int
  default: '1'
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }
- id: settling
  label: Retune Settling (s)
  dtype: real
  default: '0.001'
  hide: part
- id: vector
  label: Ports
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [One a channel, One vector]
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ link.rx.ports if link and vector else 1 }
  multiplicity: ${ link.rx.ports if link and not vector else 1 }
- domain: message
  id: calibration
  optional: true

outputs:
- domain: message
  id: data
  optional: true
- domain: message
  id: frames
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 0 <= receiver < receivers <= min(64, link.tx.ports) }
- ${ link.front_end == 'digital' }
- ${ link.period_samples - link.frame_samples >= (2 * receivers + 2) * link.frame.slot_samples }

templates:
  imports: from gnuradio import dpmimo
  make: |-
    dpmimo.DataReceiver(
        ${link},
        receiver=${receiver},
        receivers=${receivers},
        calibration=${calibration},
        settling=${settling},
        vector=${vector},
    )

documentation: |-
  A Pilot Collector that also receives the data which a Precoder sends between the frames. It combines the
  receive ports, rejects the other receivers' streams and equalises.

  Receiver ID: which of the Precoder's streams to take. Receivers: how many the Precoder serves.

  data: a PDU of each period's equalised symbols, with number, start, sinr_db and power_db in its metadata.

  frames: as from a Pilot Collector, for an Estimator Sink.

  status: the collector's dictionary, and after each burst another with sinr_db.

file_format: 1
