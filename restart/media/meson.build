engine_sources += files(
  'archive/archiver.c',
  'archive/files.c',
  'archive/setting.c',
  'block.c',
  'log/set.c',
  'log/source.c',
  'staging.c',
)
