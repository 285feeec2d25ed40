// How far a counter has risen since its first reading, through resets, roll-overs and glitches.
#pragma once

namespace edgecore {

// Snapshots store this as a row of numbers, so the fields must keep their order.
struct RunningTotal {
  void add(double at, double value);

  double readings = 0;
  double time = 0;  // of the last reading, in Unix seconds
  double total = 0;
  double doubt = 0;    // how much the restarts so far may have hidden, or added
  double fastest = 0;  // rise in a second, of late
  double rises = 0;

  double last = 0;
  double mark = 0;  // the reading that `total` stands for; above `last` during a dip
  double dip_start = 0;
  double dip_rises = 0;

  // As it stood before a restart or a leap, which may yet prove to be a glitch.
  double has_former = 0;
  double former_mark = 0;
  double former_total = 0;
  double former_fastest = 0;

 private:
  [[nodiscard]] bool has_returned(double value, bool is_leap) const;
  void keep_former();
  void rise(double value, double seconds, bool is_leap);
  void restart(double value, double reach);
  void dip(double value);
};

}  // namespace edgecore
