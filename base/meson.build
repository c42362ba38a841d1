engine_sources += files(
  'env/env.c',
  'env/sync.c',
  'env/system.c',
  'env/system_files.c',
  'env/uring.c',
  'error.c',
  'hash.c',
  'map.c',
  'text/escape.c',
  'text/timestamp.c',
  'text/units.c',
  'vector.c',
)
toolkit_sources += files(
  'failpoint.c',
  'text/json.c',
  'text/text.c',
)
