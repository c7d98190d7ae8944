// Reads one entry of "tests".
#pragma once

#include "config/configuration.h"
#include "config/value.h"

namespace canroute {

const Shape& desk_test_shape();
DeskTest read_desk_test(const Value& value, const Plan& plan, std::size_t number);

}  // namespace canroute
