engine_sources += files(
  'descend.c',
  'merge.c',
  'pages/garbage.c',
  'pages/node.c',
  'pages/overflow.c',
  'pages/space.c',
  'read.c',
  'records/change.c',
  'records/ops.c',
  'records/record.c',
  'split.c',
  'write.c',
)
