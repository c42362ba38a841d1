engine_sources += files(
  'change.c',
  'descend.c',
  'garbage.c',
  'merge.c',
  'node.c',
  'ops.c',
  'overflow.c',
  'read.c',
  'record.c',
  'space.c',
  'split.c',
  'write.c',
)
