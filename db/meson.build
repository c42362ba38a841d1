engine_sources += files(
  'access.c',
  'constraints.c',
  'db.c',
  'names.c',
  'options.c',
  'transactions.c',
)
subdir('script')
subdir('transfer')
subdir('xa')
subdir('coordinator')
subdir('media')
