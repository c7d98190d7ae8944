// Reads the files that users name. Each function throws BadInput with the file's name and the cause.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>

#include "recordings/log_reader.h"
#include "recordings/recording.h"
#include "signals/dbc.h"
#include "text/encoding.h"

namespace canroute {

inline constexpr std::size_t kMebibyte = std::size_t{1} << 20U;
inline constexpr std::size_t kMaxConfigurationSize = 4 * kMebibyte;
inline constexpr std::size_t kMaxScriptSize = kMebibyte;
inline constexpr std::size_t kMaxDatabaseSize = 32 * kMebibyte;
inline constexpr std::size_t kMaxPlayedLogSize = 256 * kMebibyte;

// As UTF-8 with \n line ends, however it was saved. A path of "-" is standard input.
std::string read_text_file(const std::filesystem::path& path, std::size_t limit);

// `warn` hears of each statement that was skipped, as "FILE:LINE: cause".
std::vector<Message> read_dbc_file(const std::filesystem::path& path,
                                   const std::function<void(const std::string&)>& warn);

// Streams a recording of any format in constant memory. A path of "-" is standard input.
class LogFile : public LogReader {
 public:
  // `on_damage` hears of each record that is skipped, and may throw. `before_waiting` is called ahead of each read.
  LogFile(const std::filesystem::path& path, OnDamage on_damage, std::function<void()> before_waiting = {});
};

// The frames of these buses, or if there are none, of all. `warn` hears of whatever is not played as it was recorded.
std::shared_ptr<const Recording> read_recording(const std::filesystem::path& path,
                                                const std::vector<std::string>& buses,
                                                const std::function<void(const std::string&)>& warn);

}  // namespace canroute
