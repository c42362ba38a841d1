engine_sources += files(
  'env/env.c',
  'env/sync.c',
  'env/system.c',
  'env/system_files.c',
  'env/uring.c',
  'error.c',
  'escape.c',
  'hash.c',
  'map.c',
  'timestamp.c',
  'units.c',
  'vector.c',
)
toolkit_sources += files(
  'failpoint.c',
  'json.c',
  'text.c',
)
