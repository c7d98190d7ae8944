// A run of datagrams from one peer, separated by '|'.
#include "transports/protocols/datagram.h"

#include "tests/fuzz/target.h"
#include "transports/udp/sequence.h"

void canroute::fuzz(std::string_view input) {
  SequenceTracker tracker;
  PortCondition counts;
  std::vector<Frame> frames;
  TimePoint now;
  for (const std::string_view text : split(input, '|')) {
    for (const Protocol* protocol : {&kCannelloni, &kWaveshare}) {
      const Datagram datagram = read_datagram(*protocol, bytes_of(text), frames);
      std::ranges::for_each(frames, require_sound);
      require(frames.size() <= text.size() / 5);
      if (const auto& trailer = datagram.trailer) {
        tracker.accept_numbered(trailer->session, trailer->number, counts);
        require(!tracker.accept_numbered(trailer->session, trailer->number, counts));
        tracker.announce(trailer->session, static_cast<std::uint32_t>(trailer->stamp), counts);
      } else if (datagram.sequence) {
        tracker.accept_plain(*datagram.sequence, bytes_of(text), now += 60ms, counts);
      }
      if (!datagram.valid) require(!wrong_protocol(bytes_of(text), *protocol).empty());
    }
  }
}
