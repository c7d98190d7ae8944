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

// Returns UTF-8 with \n line ends, whatever the file's encoding and line ends. A path of "-" is standard input.
std::string read_text_file(const std::filesystem::path& path, std::size_t limit);

// `warn` is called for each statement that is skipped, with "FILE:LINE: skipped: cause".
std::vector<Message> read_dbc_file(const std::filesystem::path& path,
                                   const std::function<void(const std::string&)>& warn);

// Streams a recording of any format in constant memory. A path of "-" is standard input.
class LogFile : public LogReader {
 public:
  // `on_damage` is called for each record that is skipped, and may throw. `before_waiting` is called before each read.
  LogFile(const std::filesystem::path& path, OnDamage on_damage, std::function<void()> before_waiting = {});
};

// Loads the frames of these buses, or of all buses if the list is empty. `warn` is called for anything that will not be
// played as it was recorded.
std::shared_ptr<const Recording> read_recording(const std::filesystem::path& path,
                                                const std::vector<std::string>& buses,
                                                const std::function<void(const std::string&)>& warn);

}  // namespace canroute
