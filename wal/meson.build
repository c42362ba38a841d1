engine_sources += files(
  'format.c',
  'gather.c',
  'lookup.c',
  'reader.c',
  'segments.c',
  'source.c',
  'wal.c',
  'writer.c',
)
