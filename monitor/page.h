// The files of the status page, compiled into the program.
#pragma once

#include <span>
#include <string_view>

namespace canroute {

struct PageFile {
  std::string_view path;
  std::string_view content_type;
  std::string_view content;
};

// Empty in a build without the page.
std::span<const PageFile> page_files();

}  // namespace canroute
