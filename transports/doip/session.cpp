// One tester's TCP connection: routing activation, alive checks and diagnostic messages.
//
// A tester address can be active on only one connection. If a new connection asks for an address that is in use, the
// connection that has it gets an alive check. If the limit of testers is reached, all active connections get an alive
// check. A connection that does not answer in time is closed, which makes room for the new connection.
#include <fmt/core.h>

#include <boost/circular_buffer.hpp>

#include "text/units.h"
#include "transports/doip/entity.h"

namespace canroute::doip {
namespace {

constexpr Duration kAliveCheckTime = 500ms;  // T_TCP_Alive_Check.
// Output space reserved for short replies, which may have to wait behind a response of the largest size. A tester that
// lets this space fill up is not reading, and is disconnected.
constexpr std::size_t kRoomForReplies = 16384;

enum class Activation : std::uint8_t {
  kUnknownAddress = 0x00,
  kNoFreeSocket = 0x01,
  kOtherAddress = 0x02,
  kAddressInUse = 0x03,
  kUnsupportedType = 0x06,
  kActivated = 0x10,
};

constexpr std::uint8_t kInvalidSource = 0x02;

constexpr std::uint8_t code_of(Reception reception) {
  constexpr std::array<std::uint8_t, 5> kCodes = {0x00, 0x05, 0x06, 0x04, 0x03};
  return kCodes[static_cast<std::size_t>(reception)];
}

}  // namespace

class TesterSession final : public Session {
 public:
  TesterSession(SessionHost& host, Entity& entity)
      : host_(host),
        entity_(entity),
        payload_(std::make_unique_for_overwrite<std::uint8_t[]>(entity.settings.max_size + kAddressesSize)),
        output_(kHeaderSize + kAddressesSize + entity.settings.max_size + kRoomForReplies) {}
  ~TesterSession() override { deactivate(); }

  void start() override {}
  std::size_t encode(const Frame& /*frame*/, TimePoint /*received*/, RecordBuffer /*out*/) override { return 0; }

  // A message can be longer than the connection's buffer, so its payload is taken piece by piece.
  std::size_t decode(Bytes input) override {
    if (is_closed_) return input.size();
    if (is_active()) idle_timer_.after(entity_.settings.idle_timeout);
    if (payload_left_ == 0) {
      if (input.size() < kHeaderSize) return 0;
      begin_message(input);
      return kHeaderSize;
    }
    const Bytes piece = input.first(std::min<std::size_t>(input.size(), payload_left_));
    if (!header_.error) std::ranges::copy(piece, &payload_[header_.length - payload_left_]);
    payload_left_ -= static_cast<std::uint32_t>(piece.size());
    if (payload_left_ == 0 && !header_.error) take_message({payload_.get(), header_.length});
    return piece.size();
  }

  Delivery send_message(const DiagnosticMessage& response) override {
    if (!is_active() || response.payload.size() > entity_.settings.max_size) return Delivery::kImpossible;
    if (output_.reserve() < kHeaderSize + kAddressesSize + response.payload.size() + kRoomForReplies)
      return Delivery::kBusy;
    send(Reply(version_, Type::kDiagnostic).add(response.ecu).add(address_).followed_by(response.payload.size()),
         response.payload);
    idle_timer_.after(entity_.settings.idle_timeout);
    return Delivery::kSent;
  }

  void write_more() override {
    if (output_.empty()) return;
    output_.erase_begin(host_.write_some({output_.array_one().first, output_.array_one().second}));
    host_.resume_messages();
  }

 private:
  [[nodiscard]] bool is_active() const { return std::ranges::count(entity_.active, this) > 0; }

  void begin_message(Bytes input) {
    header_ = read_header(input, entity_.settings.max_size, false);
    payload_left_ = header_.length;
    if (!header_.error) {
      if (payload_left_ == 0) take_message({});
      return;
    }
    host_.malformed();
    send(header_error(header_.version, *header_.error));
    if (header_.error == HeaderError::kBadPattern) close("it sent an invalid DoIP header");
    if (header_.error == HeaderError::kBadLength) close("it sent a DoIP message with the wrong length for its type");
  }

  void take_message(Bytes payload) {
    if (header_.type == Type::kActivate) return take_activation(load_big_endian<std::uint16_t>(payload), payload[2]);
    if (header_.type == Type::kDiagnostic) return take_request(payload);
    if (header_.type == Type::kAlive) return take_alive(load_big_endian<std::uint16_t>(payload));
    const Identity& identity = entity_.settings.identity;
    if (header_.type == Type::kAliveCheck) return send(Reply(header_.version, Type::kAlive).add(identity.address));
    if (const auto reply = answer_query(header_, payload, identity, entity_.status())) send(*reply);
  }

  void take_request(Bytes payload) {
    const auto source = load_big_endian<std::uint16_t>(payload);
    const auto target = load_big_endian<std::uint16_t>(payload.subspan(2));
    const auto acknowledge = [&](std::uint8_t code) {
      send(Reply(header_.version, code == 0 ? Type::kAcknowledgement : Type::kRejection)
               .add(target)
               .add(source)
               .add(code));
    };
    if (is_active() && source == address_)
      return acknowledge(code_of(host_.deliver_message({target, payload.subspan(kAddressesSize)})));
    host_.malformed();
    acknowledge(kInvalidSource);
    close(
        fmt::format("it sent a request as tester 0x{:04X} without having activated routing for that address", source));
  }

  void take_activation(std::uint16_t address, std::uint8_t type) {
    // We support type 0 (default) and type 1 (diagnostics required by regulation).
    constexpr std::uint8_t kLastPlainType = 0x01;
    const auto& allowed = entity_.settings.testers;
    const auto contains_address = [address](const auto& range) {
      return address >= range.first && address <= range.second;
    };
    const bool had_asked = is_active() || std::ranges::count(entity_.waiting, this) > 0;
    const std::uint16_t before = std::exchange(address_, address);
    version_ = header_.version;
    if (!allowed.empty() && std::ranges::none_of(allowed, contains_address))
      return deny(Activation::kUnknownAddress, "is not in 'testers'");
    if (type > kLastPlainType)
      return deny(Activation::kUnsupportedType,
                  fmt::format("asked for the unsupported activation type 0x{:02X}", type));
    if (had_asked && address != before)
      return deny(Activation::kOtherAddress,
                  fmt::format("asked for activation on a connection that belongs to 0x{:04X}", before));
    if (is_active()) return answer(Activation::kActivated);
    if (had_asked) return;
    entity_.waiting.push_back(this);
    for (TesterSession* other : conflicting_sessions()) other->check_alive();
    finish_activation();
  }

  // The active sessions that prevent this session's activation. Returns a copy, since writing to a session can close it
  // and so change the entity's list.
  [[nodiscard]] std::vector<TesterSession*> conflicting_sessions() const {
    const auto same = std::ranges::find(entity_.active, address_, &TesterSession::address_);
    if (same != entity_.active.end()) return {*same};
    return entity_.active.size() >= entity_.settings.max_testers ? entity_.active : std::vector<TesterSession*>();
  }

  void finish_activation() {
    const std::vector<TesterSession*> others = conflicting_sessions();
    if (is_closed_ ||
        std::ranges::any_of(others, [](const TesterSession* other) { return other->alive_timer_.armed(); }))
      return;
    if (!others.empty() && others.front()->address_ == address_)
      return deny(Activation::kAddressInUse, "is active on another connection; give each tester its own address");
    if (!others.empty())
      return deny(Activation::kNoFreeSocket, "exceeds the limit of active testers; raise 'max_peers'");
    if (std::erase(entity_.waiting, this) == 0) return;
    entity_.active.push_back(this);
    answer(Activation::kActivated);
    idle_timer_.after(entity_.settings.idle_timeout);
    host_.established();
  }

  void answer(Activation result) {
    constexpr std::uint32_t kReserved = 0;
    send(Reply(version_, Type::kActivation)
             .add(address_)
             .add(entity_.settings.identity.address)
             .add(static_cast<std::uint8_t>(result))
             .add(kReserved));
  }

  void deny(Activation result, std::string_view cause) {
    answer(result);
    close(fmt::format("tester 0x{:04X} {}", address_, cause));
  }

  void check_alive() {
    if (alive_timer_.armed()) return;
    alive_timer_.after(kAliveCheckTime);
    send(Reply(version_, Type::kAliveCheck));
  }

  void take_alive(std::uint16_t address) {
    if (!is_active()) return;
    if (address != address_)
      return close(fmt::format("tester 0x{:04X} answered an alive check with a different address", address_));
    alive_timer_.cancel();
    wake_waiting_sessions();
  }

  void wake_waiting_sessions() {
    for (TesterSession* other : entity_.waiting) other->decision_timer_.after(0s);
  }

  void deactivate() {
    std::erase(entity_.waiting, this);
    if (std::erase(entity_.active, this) > 0) wake_waiting_sessions();
  }

  void close(std::string cause) {
    is_closed_ = true;
    deactivate();
    host_.fail(std::move(cause));
  }

  void send(const Reply& reply, Bytes data = {}) {
    if (output_.reserve() < reply.bytes().size() + data.size()) return close("it does not read what it is sent");
    for (const Bytes part : {reply.bytes(), data}) {
      const Bytes rest = part.subspan(output_.empty() ? host_.write_some(part) : 0);
      output_.insert(output_.end(), rest.begin(), rest.end());
    }
  }

  SessionHost& host_;
  Entity& entity_;
  Header header_;
  std::uint32_t payload_left_ = 0;  // Bytes of the current payload that have not arrived yet.
  std::unique_ptr<std::uint8_t[]> payload_;
  boost::circular_buffer<std::uint8_t> output_;  // Output that did not fit into the connection's buffer.
  std::uint8_t version_ = kVersion2012;
  std::uint16_t address_ = 0;
  bool is_closed_ = false;
  Timer alive_timer_{host_.scheduler(), [this] { close("it did not answer an alive check"); }};
  Timer decision_timer_{host_.scheduler(), [this] { finish_activation(); }};
  Timer idle_timer_{host_.scheduler(),
                    [this] { close("it was idle for " + duration_text(entity_.settings.idle_timeout)); }};
};

std::unique_ptr<Session> make_session(SessionHost& host, Entity& entity) {
  return std::make_unique<TesterSession>(host, entity);
}

}  // namespace canroute::doip
