#pragma once

namespace edgecore {

struct Answer {
  double value = 0;
  double mse = 0;
  double low = 0;
  double high = 0;
};

struct Likeliest {
  int quantity = 0;
  double chance = 0;
};

// A chance's truth is 0 or 1, so its interval reaches each of those that is likelier than `tail`.
inline Answer chance_answer(double chance, double tail) {
  return {.value = chance,
          .mse = chance * (1 - chance),
          .low = 1 - chance > tail ? 0 : chance,
          .high = chance > tail ? 1 : chance};
}

}  // namespace edgecore
