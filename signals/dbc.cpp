#include "signals/dbc.h"

#include <fmt/core.h>

#include <cmath>

#include "can/j1939.h"
#include "signals/dbc_statements.h"
#include "signals/markers.h"
#include "signals/value_names.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxSignalsInMessage = 8192;
constexpr std::size_t kMaxMultiplexDepth = 16;
constexpr std::size_t kMaxMultiplexRanges = 256;

using Attributes = std::map<std::string, std::string>;  // By lower-case name.

struct DraftSignal {
  Signal signal;
  std::vector<std::pair<Number, std::string>> value_names;
  std::string selector;  // Empty for the message's only selector.
  std::vector<std::pair<std::uint64_t, std::uint64_t>> ranges;
  Attributes attributes;
};

struct DraftMessage {
  Message message;
  bool usable = false;
  std::vector<DraftSignal> signals;
  std::map<std::string, std::size_t, std::less<>> by_name;
  std::optional<std::size_t> first_selector;
  Attributes attributes;

  DraftSignal* find(std::string_view name) {
    const auto found = by_name.find(name);
    return found == by_name.end() ? nullptr : &signals[found->second];
  }
};

void read_layout(DbcStatement& in, Signal& signal) {
  const std::uint64_t start = in.whole("a start bit");
  in.expect('|');
  const std::uint64_t length = in.whole("a length");
  in.expect('@');
  const bool big_endian = in.accept('0');
  if (!big_endian) in.expect('1');
  if (in.accept('-')) {
    signal.type = Signal::Type::kSigned;
  } else {
    in.expect('+');
  }
  in.expect('(');
  signal.factor = in.real("a factor");
  in.expect(',');
  signal.offset = in.real("an offset");
  in.expect(')');
  in.expect('[');
  const double least = in.real("a minimum");
  in.expect('|');
  const double most = in.real("a maximum");
  in.expect(']');
  if (in.peek() == '"') signal.unit = in.string();
  if (length < 1 || length > 64) {
    signal.flaw = fmt::format("it is {} bits long, and a signal must have 1 to 64 bits", length);
  } else if (signal.factor == 0) {
    signal.flaw = "its factor is 0";
  } else {
    signal.field = {static_cast<std::uint16_t>(std::min<std::uint64_t>(start, 8 * kLongestMessage)),
                    static_cast<std::uint16_t>(length), big_endian};
  }
  // [0|0] means no limits. [0|1] on an integer of several bits is the default that editors write, so it is ignored too.
  const bool placeholder = least == 0 && most == 1 && length > 1 && std::abs(signal.factor) >= 1;
  if (least < most && !placeholder) signal.limits = {least, most};
}

// "M" marks a multiplexer, "m3" a signal that is present when the multiplexer is 3, and "m3M" a signal that is both.
void read_multiplexing(std::string_view mark, DraftSignal& draft) {
  draft.signal.is_multiplexer = mark.ends_with('M') || mark.ends_with('m');
  if (draft.signal.is_multiplexer) mark.remove_suffix(1);
  if (mark.empty()) return;
  const auto value = to_integer<std::uint64_t>(mark.substr(1));
  if (!value || !equals_ignoring_case(mark.substr(0, 1), "m"))
    throw BadInput(fmt::format("{} is not a multiplexer mark like M or m0", in_quotes(mark)));
  draft.ranges = {{*value, *value}};
}

void resolve_selections(DraftMessage& owner, DraftSignal& draft) {
  Signal& signal = draft.signal;
  for (const DraftSignal* selected = &draft; !selected->ranges.empty();) {
    const DraftSignal* selector = owner.find(selected->selector);
    if (selected->selector.empty() && owner.first_selector) selector = &owner.signals[*owner.first_selector];
    if (selector == nullptr || selector->signal.field.length == 0 || signal.selections.size() == kMaxMultiplexDepth) {
      signal.flaw = "its multiplexer is missing or damaged";
      signal.selections.clear();
      return;
    }
    signal.selections.push_back({selector->signal.field, selected->ranges});
    selected = selector;
  }
}

// Whether the PGN is in the range assigned to NMEA 2000.
bool is_nmea2000(const Message& message) {
  return is_extended(message.id) && j1939::pgn(message.id) >= 0x1ED00 && j1939::pgn(message.id) <= 0x1FFFF;
}

class DbcReader {
 public:
  DbcFile read(std::string_view text) {
    DbcStatements statements(text);
    while (auto statement = statements.next()) {
      try {
        read_statement(*statement);
      } catch (const BadInput& flaw) {
        file_.skipped.push_back({statement->line(), flaw.what()});
      }
      if (file_.skipped.size() > 10'000) throw BadInput("more than 10000 statements cannot be read");
    }
    if (!recognised_) throw BadInput("this is not a DBC file: it has no VERSION, BU_ or BO_ line");
    // A J1939 database may declare no protocol. It can still be recognised: most ids have the null address as their
    // source.
    const auto null_senders = std::ranges::count_if(drafts_, [](const DraftMessage& draft) {
      return is_extended(draft.message.id) && j1939::source(draft.message.id) == j1939::kNullAddress;
    });
    const auto marine =
        std::ranges::count_if(drafts_, [](const DraftMessage& draft) { return is_nmea2000(draft.message); });
    if (null_senders > 1 && null_senders * 2 > std::ssize(drafts_)) {
      const bool is_declared = to_lower(attribute({}, "protocoltype")).starts_with("nmea");
      defaults_["protocoltype"] = is_declared || marine * 2 > std::ssize(drafts_) ? "NMEA2000" : "J1939";
    }
    for (DraftMessage& draft : drafts_) {
      if (draft.usable) file_.messages.push_back(finish(draft));
    }
    return std::move(file_);
  }

 private:
  void read_statement(DbcStatement& in) {
    const std::string keyword = to_lower(in.word());
    recognised_ = recognised_ || keyword == "version" || keyword == "ns_" || keyword == "bu_" || keyword == "bo_";
    const char next = in.peek();
    if (keyword == "bo_") return read_message(in);
    if (keyword == "sg_") return read_signal(in);
    // The header lists keywords with nothing after them, and VAL_ also serves environment variables.
    const bool has_id = next >= '0' && next <= '9';
    if (keyword == "val_" && has_id) return read_value_names(in);
    if (keyword == "sig_valtype_" && has_id) return read_value_type(in);
    if (keyword == "sg_mul_val_" && has_id) return read_selector(in);
    if (keyword == "ba_" && next == '"') return read_attribute(in);
    if (keyword == "ba_def_" && equals_ignoring_case(in.word(), "BO_")) return read_enumeration(in);
    if (keyword == "ba_def_def_" && next == '"') {
      const std::string name = to_lower(in.string());
      defaults_[name] = attribute_value(in, name);
    }
  }

  void read_message(DbcStatement& in) {
    // Added even if damaged, so its signals do not join the previous one.
    DraftMessage& draft = drafts_.emplace_back();
    const std::uint64_t id = in.whole("a message id");
    draft.message.name = in.name("a message name");
    in.expect(':');
    const std::uint64_t length = in.whole("a length");
    draft.message.sender = in.word();
    by_id_.emplace(id, drafts_.size() - 1);
    // Editors keep unused signals in a dummy message with an invalid id. A J1939 message can be longer than 64 bytes.
    const std::uint64_t bare = id & ~std::uint64_t{kExtendedTag};
    draft.usable = bare <= kMaxExtendedId;
    draft.message.id = static_cast<TaggedId>(id) | (bare > kMaxStandardId ? kExtendedTag : 0);
    draft.message.length = static_cast<std::uint8_t>(std::min<std::uint64_t>(length, kMaxFdLength));
    draft.message.full_length = static_cast<std::uint16_t>(std::min<std::uint64_t>(length, kLongestMessage));
  }

  void read_signal(DbcStatement& in) {
    if (drafts_.empty()) throw BadInput("a signal (SG_) comes before the first message (BO_)");
    DraftMessage& owner = drafts_.back();
    if (owner.signals.size() == kMaxSignalsInMessage) throw BadInput("a message has at most 8192 signals");
    const std::string_view name = in.name("a signal name");
    owner.by_name.emplace(name, owner.signals.size());
    DraftSignal& draft = owner.signals.emplace_back();
    draft.signal.name = name;
    try {
      read_multiplexing(in.word(), draft);
      in.expect(':');
      read_layout(in, draft.signal);
    } catch (const BadInput& flaw) {
      draft.signal.flaw = fmt::format("line {} of its DBC file is damaged: {}", in.line(), flaw.what());
      throw;
    }
    if (draft.signal.is_multiplexer && draft.ranges.empty() && !owner.first_selector) {
      owner.first_selector = owner.signals.size() - 1;
    }
  }

  DraftMessage* named_message(DbcStatement& in) {
    const auto found = by_id_.find(in.whole("a message id"));
    return found == by_id_.end() ? nullptr : &drafts_[found->second];
  }

  // Statements about signals that were since deleted are common, and harmless.
  DraftSignal* named_signal(DbcStatement& in) {
    DraftMessage* owner = named_message(in);
    DraftSignal* draft = owner == nullptr ? nullptr : owner->find(in.name("a signal name"));
    return draft != nullptr && draft->signal.flaw.empty() ? draft : nullptr;
  }

  void read_value_names(DbcStatement& in) {
    DraftSignal* draft = named_signal(in);
    while (draft != nullptr && in.peek() != ';') {
      const std::string_view text = in.name("a value");
      const auto value = Number::parse_whole(text);
      if (!value) throw BadInput("expected a value, not " + in_quotes(text));
      draft->value_names.emplace_back(*value, in.string());
    }
  }

  void read_value_type(DbcStatement& in) {
    DraftSignal* draft = named_signal(in);
    in.accept(':');
    if (draft == nullptr || in.whole("a value type") == 0) return;
    Signal& signal = draft->signal;
    signal.type = Signal::Type::kFloat;
    if (signal.field.length != 32 && signal.field.length != 64)
      signal.flaw = "it is declared as a float, but does not have 32 or 64 bits";
  }

  void read_selector(DbcStatement& in) {
    DraftSignal* draft = named_signal(in);
    if (draft == nullptr) return;
    draft->selector = in.name("a multiplexer");
    draft->ranges.clear();
    do {
      const auto ends = split(in.name("a range"), '-');
      const auto first = to_integer<std::uint64_t>(ends.front());
      const auto last = to_integer<std::uint64_t>(ends.back());
      if (!first || !last || draft->ranges.size() == kMaxMultiplexRanges) {
        draft->signal.flaw = fmt::format("its multiplexer values on line {} cannot be read", in.line());
        throw BadInput("expected up to 256 ranges like 3-5");
      }
      draft->ranges.emplace_back(*first, *last);
    } while (in.accept(','));
  }

  void read_enumeration(DbcStatement& in) {
    auto& choices = enumerations_[to_lower(in.string())];
    if (!equals_ignoring_case(in.word(), "ENUM")) return;
    for (; in.peek() == '"'; in.accept(',')) choices.push_back(in.string());
  }

  std::string attribute_value(DbcStatement& in, const std::string& name) {
    if (in.peek() == '"') return in.string();
    const std::string_view text = in.word();
    const auto index = to_integer<std::size_t>(text);
    const auto& choices = enumerations_[name];
    return index && *index < choices.size() ? choices[*index] : std::string(text);
  }

  void read_attribute(DbcStatement& in) {
    const std::string name = to_lower(in.string());
    Attributes* attributes = &defaults_;
    if (in.peek() != '"') {
      const std::string_view scope = in.word();
      DraftMessage* message = equals_ignoring_case(scope, "BO_") ? named_message(in) : nullptr;
      DraftSignal* signal = equals_ignoring_case(scope, "SG_") ? named_signal(in) : nullptr;
      if (message == nullptr && signal == nullptr) return;
      attributes = message != nullptr ? &message->attributes : &signal->attributes;
    }
    (*attributes)[name] = attribute_value(in, name);
  }

  [[nodiscard]] std::string attribute(const Attributes& own, const std::string& name) const {
    if (const auto found = own.find(name); found != own.end()) return found->second;
    const auto found = defaults_.find(name);
    return found == defaults_.end() ? "" : found->second.substr(0, 256);
  }

  [[nodiscard]] Duration milliseconds(const Attributes& own, const std::string& name) const {
    return Duration(std::llround(std::clamp(to_real(attribute(own, name)).value_or(0), 0.0, 1e9) * 1e6));
  }

  Message finish(DraftMessage& draft) const {
    Message& message = draft.message;
    const std::string format = to_lower(attribute(draft.attributes, "vframeformat"));
    const std::string protocol = to_lower(attribute({}, "protocoltype"));
    message.declared_fd = format.ends_with("_fd");
    message.fd = message.length > kMaxClassicLength || message.declared_fd;
    message.brs = message.fd && attribute(draft.attributes, "canfd_brs") != "0";
    message.j1939 = is_extended(message.id) && (format == "j1939pg" || protocol == "j1939" ||
                                                protocol.starts_with("nmea") || protocol == "iso11783");
    MarkerConvention convention = MarkerConvention::kNone;
    if (message.j1939)
      convention =
          protocol.starts_with("nmea") || is_nmea2000(message) ? MarkerConvention::kNmea2000 : MarkerConvention::kJ1939;
    message.cycle_time = milliseconds(draft.attributes, "genmsgcycletime");
    message.minimum_gap = milliseconds(draft.attributes, "genmsgdelaytime");
    if (auto name = attribute(draft.attributes, "systemmessagelongsymbol"); !name.empty()) message.name = name;
    for (DraftSignal& entry : draft.signals) {
      if (entry.signal.flaw.empty()) resolve_selections(draft, entry);
    }
    for (DraftSignal& entry : draft.signals) {
      Signal& signal = message.signals.emplace_back(std::move(entry.signal));
      if (auto name = attribute(entry.attributes, "systemsignallongsymbol"); !name.empty()) signal.name = name;
      if (signal.flaw.empty() && signal.field.bytes_needed() > message.full_length) {
        signal.flaw = fmt::format("it reaches past the {} bytes of its message", message.full_length);
      }
      if (!signal.flaw.empty()) continue;
      const std::string start = attribute(entry.attributes, "gensigstartvalue");
      signal.start_bits = raw_bits(signal, Number::parse_whole(start).value_or(to_real(start).value_or(0))).bits;
      signal.value_names = names_by_bits(signal, entry.value_names);
      find_markers(signal, convention);
    }
    return std::move(message);
  }

  DbcFile file_;
  bool recognised_ = false;
  std::vector<DraftMessage> drafts_;
  std::map<std::uint64_t, std::size_t> by_id_;
  Attributes defaults_;
  std::map<std::string, std::vector<std::string>> enumerations_;
};

}  // namespace

DbcFile parse_dbc(std::string_view text) { return DbcReader().read(text); }

}  // namespace canroute
