toolkit_sources += files(
  'cursor.c',
  'filter.c',
  'input.c',
  'outcome.c',
  'scout.c',
  'txns.c',
  'value.c',
  'walk.c',
)
