// Reads one entry of "tests".
#pragma once

#include "config/configuration.h"
#include "config/value.h"

namespace canroute {

const Shape& configuration_test_shape();
ConfigurationTest read_configuration_test(const Value& value, const Plan& plan, std::size_t number);

}  // namespace canroute
