#include <gtest/gtest.h>

#include <cstdlib>

int main(int argc, char** argv) {
  setenv("RC_PARAMS", "seed=11898 max_success=200", 0);  // NOLINT(concurrency-mt-unsafe): no thread runs yet.
  testing::InitGoogleTest(&argc, argv);
  return RUN_ALL_TESTS();
}
