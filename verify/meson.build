subdir('history')
subdir('oracle')
