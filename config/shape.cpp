#include "config/shape.h"

namespace canroute::shapes {
namespace {

Shape holding(Shape::Kind kind, Shape part) {
  Shape shape{.kind = kind};
  shape.parts.push_back(std::move(part));
  return shape;
}

}  // namespace

Shape named(std::string_view name) { return {.name = name}; }
Shape words(std::vector<std::string> choices) { return {.kind = Shape::Kind::kWords, .words = std::move(choices)}; }
Shape list(Shape item) { return holding(Shape::Kind::kList, std::move(item)); }
Shape one_or_list(Shape item) { return holding(Shape::Kind::kOneOrList, std::move(item)); }
Shape dictionary(Shape value) { return holding(Shape::Kind::kDictionary, std::move(value)); }
Shape map(std::vector<Key> keys) { return {.kind = Shape::Kind::kMap, .keys = std::move(keys)}; }

Shape either(Shape first, Shape second) {
  Shape shape = holding(Shape::Kind::kEither, std::move(first));
  shape.parts.push_back(std::move(second));
  return shape;
}

Shape extend(Shape base, const std::vector<Key>& more) {
  base.keys.insert(base.keys.end(), more.begin(), more.end());
  return base;
}

}  // namespace canroute::shapes
