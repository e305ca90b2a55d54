project(
  'fastrel',
  'c', 'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('The kernels of fastrel use the vector extensions of GCC and Clang; build with one of those.')
endif

py = import('python').find_installation(pure: false)

subdir('kernels')

caches = ['__pycache__']
packages = [
  'algorithms', 'cli', 'core', 'display', 'kernels', 'methods', 'model', 'model/external', 'model/tracing',
  'numerics', 'runtime', 'study', 'study/report', 'variables',
]
foreach family : ['form', 'fuzzy', 'hyperplane', 'intervals', 'kriging', 'mixed', 'parametric', 'sampling']
  packages += 'algorithms' / family
endforeach
foreach package : packages
  caches += package / '__pycache__'
endforeach
install_subdir('fastrel', install_dir: py.get_install_dir(), exclude_directories: caches)
