command_sources += files(
  'arguments.c',
  'dump.c',
  'ending.c',
  'html.c',
  'line.c',
  'records.c',
  'stats.c',
  'txns.c',
)
