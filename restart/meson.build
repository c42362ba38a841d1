engine_sources += files(
  'analysis.c',
  'checkpoint.c',
  'config.c',
  'create.c',
  'data_file.c',
  'engine.c',
  'redo.c',
  'restart.c',
)
subdir('media')
