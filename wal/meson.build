engine_sources += files(
  'format.c',
  'lookup.c',
  'reader.c',
  'segments.c',
  'source.c',
  'wal.c',
  'writer.c',
)
