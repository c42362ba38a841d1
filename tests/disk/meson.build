c_tests += {'name': 'disk/disk', 'sources': files('disk_test.c')}
