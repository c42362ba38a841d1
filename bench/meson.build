# The programs behind bench/run. With -Dbench=auto, a peer that is not installed is left out.
bench_common = static_library('bench-common',
  '../base/error.c', '../base/text/units.c',
  'driver/clients.c', 'driver/common.c', 'driver/latency.c', 'driver/main.c', 'driver/options.c',
  'driver/table.c', 'driver/workload.c',
  c_args: source_args,
  include_directories: includes,
)

bench_stores = {
  'redoubt': redoubt_dep,
  'bdb': cc.find_library('db-5.3', has_headers: 'db.h', required: get_option('bench')),
  'wiredtiger': dependency('wiredtiger', required: get_option('bench')),
  'rocksdb': cc.find_library('rocksdb', has_headers: 'rocksdb/c.h', required: get_option('bench')),
  'sqlite': dependency('sqlite3', required: get_option('bench')),
  'lmdb': dependency('lmdb', required: get_option('bench')),
}
bench_drivers = []
foreach name, library : bench_stores
  if library.found()
    bench_drivers += executable('bench-' + name, 'stores' / name + '.c',
      c_args: source_args,
      include_directories: includes,
      link_with: bench_common,
      dependencies: [library, dependency('threads'), cc.find_library('m')],
    )
  endif
endforeach

executable('bench-device', 'device.c',
  c_args: source_args,
  include_directories: includes,
  link_with: bench_common,
  dependencies: [dependency('liburing'), cc.find_library('m')],
)

test('bench', find_program('bash'),
  args: [files('test.sh'), bench_drivers],
  env: {'REDOUBT': redoubt.full_path(), 'REDOUBT_SOURCE': meson.project_source_root()},
  suite: 'slow',
  timeout: 300,
)
