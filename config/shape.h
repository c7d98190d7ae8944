// Declares the keys and values that a configuration may contain. The loader checks keys against these shapes, and the
// JSON Schema and docs/reference.md are generated from them, so the three always agree.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace canroute {

struct Key;

struct Shape {
  enum class Kind : std::uint8_t { kNamed, kWords, kList, kOneOrList, kDictionary, kMap, kEither };

  Kind kind = Kind::kNamed;
  std::string_view name;  // For kNamed: the name of a definition in the schema, such as "time".
  std::vector<std::string> words;
  std::vector<Shape> parts;
  std::vector<Key> keys;
};

struct Key {
  std::string_view name;
  Shape shape;
  std::string_view help;
  bool required = false;
};

inline constexpr bool kRequired = true;

namespace shapes {

Shape named(std::string_view name);
Shape words(std::vector<std::string> choices);
Shape list(Shape item);
Shape one_or_list(Shape item);
Shape dictionary(Shape value);
Shape map(std::vector<Key> keys);
Shape either(Shape first, Shape second);
// A map with the keys of both.
Shape extend(Shape base, const std::vector<Key>& more);

}  // namespace shapes

// The parts of a configuration, each declared beside the code that reads it.
const Shape& configuration_shape();
const Shape& match_shape();
const Shape& isotp_match_shape();
std::vector<Key> port_shapes();    // One for each type.
std::vector<Key> action_shapes();  // One for each action. Here `required` means that it can be a bare word.

std::string json_schema();

}  // namespace canroute
