// Finds the ports, routes or ISO-TP routers of a setup by their names.
#pragma once

#include "gateway/isotp/router.h"
#include "gateway/setup.h"

namespace canroute {

inline const std::string& name_of(const PortState& port) { return port.plan().name; }
inline const std::string& name_of(const Route& route) { return route.name(); }
inline const std::string& name_of(const IsoTpRouter& router) { return router.name(); }

template <typename Part>
class ByName {
 public:
  explicit ByName(const std::vector<std::shared_ptr<Part>>& parts) {
    for (const auto& part : parts) parts_.emplace(name_of(*part), part);
  }
  [[nodiscard]] std::shared_ptr<Part> find(std::string_view name) const {
    const auto found = parts_.find(name);
    return found == parts_.end() ? nullptr : found->second;
  }
  [[nodiscard]] bool has(const std::shared_ptr<Part>& part) const { return find(name_of(*part)) == part; }

 private:
  std::map<std::string_view, std::shared_ptr<Part>> parts_;
};

}  // namespace canroute
