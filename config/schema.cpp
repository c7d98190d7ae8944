// The JSON Schema of a configuration, made from the shapes that the loader uses.
#include <nlohmann/json.hpp>

#include "config/shape.h"

namespace canroute {
namespace {

using Schema = nlohmann::ordered_json;

// YAML parsers turn 0x123 into a number and leave 7DF a string, so most kinds of value may be either.
constexpr std::string_view kValueKinds = R"({
  "text": {"type": ["string", "number"], "description": "Any text."},
  "name": {"type": ["string", "integer"], "description": "Up to 32 letters, digits, '_', '-' and '.'."},
  "file": {"type": "string", "description": "A path, relative to the configuration file."},
  "flag": {"type": "boolean", "description": "`true` or `false`."},
  "integer": {"type": ["integer", "string"], "pattern": "^[-+]?(0[xX][0-9a-fA-F]+|0b[01]+|[0-9]+)$", "description": "`255`, `0xFF` or `0b11111111`."},
  "number": {"type": ["number", "string"], "pattern": "^[-+]?[0-9.]", "description": "`12`, `-0.5` or `0x10`."},
  "range": {"type": ["integer", "string"], "description": "An integer, or two with a dash between them: `2-8`."},
  "id": {"type": ["integer", "string", "number"], "description": "Hex: `0x123`. Extended if above `0x7FF` or written with 8 digits. `7DF` is accepted; a bare `123` is refused."},
  "ids": {"type": ["integer", "string", "number"], "description": "An id, a range `0x100-0x10F`, or an id and mask `0x200/0x7F0`."},
  "frame": {"type": "string", "pattern": "#", "description": "As in can-utils: `123#DEADBEEF`, `123#R4`, FD with BRS `123##1AABB`."},
  "bytes": {"type": ["string", "number"], "description": "Hex bytes in quotes: `\"FF 00 7C\"`. In a pattern, `?` is any nibble."},
  "time": {"type": ["string", "integer"], "pattern": "^[0-9.]+ ?(ns|us|µs|ms|s|min|h)$", "maximum": 0, "description": "With a unit: `250us`, `100ms`, `1.5s`, `2min`, `1h`."},
  "bit rate": {"type": ["integer", "string"], "description": "`500000`, `500k` or `1M`."},
  "rate": {"type": "string", "pattern": "/", "description": "Frames in a time: `100/s`, `1/20ms`."},
  "size": {"type": ["integer", "string"], "description": "`4096`, `64KiB` or `10MiB`."},
  "address": {"type": "string", "description": "`host:port`, `192.0.2.7:20000` or `\"[::1]:20000\"`. The port defaults to the protocol's own."},
  "network": {"type": "string", "description": "`192.0.2.7`, `192.0.2.0/24` or `2001:db8::/32`."},
  "value": {"type": ["number", "string", "boolean"], "description": "A number in physical units, or one of the signal's value names."},
  "anything": {"description": "Any YAML."}
})";

Schema reference(std::string name) {
  if (const std::size_t blank = name.find(' '); blank != std::string::npos) name.replace(blank, 1, "%20");
  return {{"$ref", "#/definitions/" + name}};
}

Schema schema_of(const Shape& shape);

Schema described(const Key& key) {
  // Draft 7 ignores whatever stands beside a reference.
  Schema schema =
      key.shape.kind == Shape::Kind::kNamed ? Schema{{"allOf", {schema_of(key.shape)}}} : schema_of(key.shape);
  schema["description"] = key.help;
  return schema;
}

Schema schema_of(const Shape& shape) {
  using Kind = Shape::Kind;
  if (shape.kind == Kind::kNamed) return reference(std::string(shape.name));
  if (shape.kind == Kind::kWords) return {{"enum", shape.words}};
  if (shape.kind == Kind::kMap) {
    Schema schema = {{"type", "object"}, {"additionalProperties", false}};
    for (const Key& key : shape.keys) {
      schema["properties"][std::string(key.name)] = described(key);
      if (key.required) schema["required"].push_back(key.name);
    }
    return schema;
  }
  const Schema part = schema_of(shape.parts.front());
  Schema list = {{"type", "array"}, {"items", part}};
  if (shape.kind == Kind::kList) return list;
  if (shape.kind == Kind::kDictionary) return {{"type", "object"}, {"additionalProperties", part}};
  return {{"anyOf", {part, shape.kind == Kind::kEither ? schema_of(shape.parts.back()) : list}}};
}

Schema action_schema() {
  Schema bare = Schema::array();
  Schema with_value = schema_of(shapes::map(action_shapes()));
  for (const Key& action : action_shapes()) {
    if (action.required) bare.push_back(action.name);
  }
  with_value.erase("required");
  with_value["minProperties"] = with_value["maxProperties"] = 1;
  return {{"anyOf", {Schema{{"enum", bare}}, with_value}}};
}

}  // namespace

std::string json_schema() {
  Schema schema = {{"$schema", "http://json-schema.org/draft-07/schema#"}, {"title", "canroute configuration"}};
  schema.update(schema_of(configuration_shape()));
  schema["patternProperties"]["^x-"] = {{"description", "Ignored: a place for YAML anchors."}};
  Schema& definitions = schema["definitions"] = Schema::parse(kValueKinds);
  definitions["nothing"] = {{"type", "null"}};
  definitions["off"] = {{"enum", {"off", false}}};
  definitions["match"] = schema_of(match_shape());
  definitions["action"] = action_schema();
  for (const Key& port : port_shapes()) {
    Schema one = described(port);
    one["properties"]["type"] = {{"const", port.name}};
    definitions["port"]["anyOf"].push_back(one);
  }
  return schema.dump(1) + "\n";
}

}  // namespace canroute
