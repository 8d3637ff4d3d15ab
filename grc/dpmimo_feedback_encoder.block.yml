id: dpmimo_feedback_encoder
label: Feedback Encoder
category: '[dpmimo]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: max_bytes
  label: Bytes
  dtype: int
  default: '64'
- id: receiver
  label: Receiver ID
  dtype: int
  default: '0'
- id: backlog
  label: Backlog
  dtype: int
  default: '1'
  hide: part

inputs:
- domain: message
  id: estimates

outputs:
- domain: message
  id: packets
  optional: true

asserts:
- ${ max_bytes >= 16 }
- ${ 0 <= receiver <= 255 }
- ${ 1 <= backlog <= 100000 }

templates:
  imports: from gnuradio import dpmimo
  make: |-
    dpmimo.FeedbackEncoder(${link}, max_bytes=${max_bytes}, receiver=${receiver}, backlog=${backlog})
  callbacks:
  - set_max_bytes(${max_bytes})

documentation: |-
  Fits each estimate into one small packet, choosing how many paths to keep and how many bits each gets.

  Bytes: the most that a packet may take, header and checksum included. It can change while the flowgraph
  runs.

  Receiver ID: give each receiver of a base station its own, counting from 0.

  Backlog: how many estimates may wait. Beyond that the oldest is dropped, so that feedback stays fresh.

  packets: a PDU of bytes, for a Feedback Sender, a stock ZMQ message sink, or a radio link of your own.

file_format: 1
