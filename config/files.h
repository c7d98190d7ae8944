// Reads the files that users name. Each function throws BadInput with the file's name and the cause.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>

#include "recordings/candump.h"
#include "recordings/recording.h"
#include "signals/dbc.h"
#include "text/encoding.h"
#include "transports/io/descriptor.h"

namespace canroute {

inline constexpr std::size_t kMebibyte = std::size_t{1} << 20U;
inline constexpr std::size_t kMaxConfigurationSize = 4 * kMebibyte;
inline constexpr std::size_t kMaxScriptSize = kMebibyte;
inline constexpr std::size_t kMaxDatabaseSize = 32 * kMebibyte;
inline constexpr std::size_t kMaxPlayedLogSize = 256 * kMebibyte;
inline constexpr std::size_t kMaxLogLineSize = 8192;

// As UTF-8 with \n line ends, however it was saved. A path of "-" is standard input.
std::string read_text_file(const std::filesystem::path& path, std::size_t limit);

// `warn` hears of each statement that was skipped, as "FILE:LINE: cause".
std::vector<Message> read_dbc_file(const std::filesystem::path& path,
                                   const std::function<void(const std::string&)>& warn);

// Streams a candump log in constant memory. A path of "-" is standard input.
class LogFile {
 public:
  using OnDamage = std::function<void(const std::string& place_and_cause)>;

  // `on_damage` hears of each line that is skipped, and may throw. `before_waiting` is called ahead of each read.
  LogFile(const std::filesystem::path& path, OnDamage on_damage, std::function<void()> before_waiting = {});

  std::optional<LoggedFrame> next();
  [[nodiscard]] const CandumpParser::Clocking& clocking() const { return parser_.clocking(); }
  // "FILE:LINE" of the frame returned last.
  [[nodiscard]] std::string place() const;

 private:
  std::optional<std::string_view> next_line();

  std::string name_;
  Descriptor file_;
  OnDamage on_damage_;
  std::function<void()> before_waiting_;
  TextDecoder decoder_;
  CandumpParser parser_;
  std::string text_;
  std::size_t position_ = 0;
  std::size_t line_ = 0;
  bool ended_ = false;
  bool found_frame_ = false;
  std::size_t damaged_ = 0;
};

std::shared_ptr<const Recording> read_recording(const std::filesystem::path& path);

}  // namespace canroute
