engine_sources += files(
  'coordinator.c',
  'directory.c',
  'gid.c',
  'global.c',
  'log.c',
  'participants/database.c',
  'participants/xa.c',
  'replay.c',
  'resolve.c',
)

# A library of its own, so that libredoubt does not need libpq.
postgres_sources = files('participants/postgres.c')
