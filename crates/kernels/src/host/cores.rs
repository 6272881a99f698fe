//! Sets of cores. Only Linux binds threads; elsewhere there is one set.
#![allow(unsafe_code)]

/// Linux's own `cpu_set_t` holds 1,024 cores, and nodes with more exist.
const WORDS: usize = 64;

/// A set of cores, with a bit for each. It is empty if it is not known.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cores([u64; WORDS]);

impl Cores {
    /// The number of cores.
    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Those that this process was given. An OpenMP runtime that binds its threads has narrowed the calling thread to one
    /// of its places, and knows the others. A launcher's binding of a rank narrows the places too.
    pub fn of_job() -> Self {
        let mut cores = Self::of_thread(0);
        if cores.count() > 0 {
            for core in system::openmp_cores().into_iter().filter(|&core| core < 64 * WORDS) {
                cores.0[core / 64] |= 1 << (core % 64);
            }
        }
        cores
    }

    /// Those of the process that started this one.
    pub fn of_parent() -> Self {
        Self::of_thread(system::parent())
    }

    /// Zero stands for the calling thread.
    fn of_thread(id: i32) -> Self {
        let mut cores = Self([0; WORDS]);
        system::read(id, &mut cores.0);
        cores
    }

    /// Lets the calling thread run on these cores.
    pub(crate) fn bind(&self) {
        if self.count() > 0 {
            system::bind(&self.0);
        }
    }

    /// Does `work` on a thread that has these cores, and leaves the calling thread where it is.
    pub(super) fn within<R: Send>(&self, work: impl Fn() -> R + Sync) -> R {
        if *self == Self::of_thread(0) {
            return work();
        }
        let bound = || {
            self.bind();
            work()
        };
        std::thread::scope(|scope| std::thread::Builder::new().spawn_scoped(scope, bound).ok()?.join().ok())
            .unwrap_or_else(&work)
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::ffi::{CStr, CString, c_char, c_int, c_void};

    /// If none of these is set, no OpenMP runtime binds threads.
    const BINDING_VARIABLES: [&str; 4] = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"];

    pub fn parent() -> i32 {
        std::os::unix::process::parent_id().cast_signed()
    }

    pub fn read(id: i32, words: &mut [u64]) {
        // SAFETY: the call writes at most the size that it is given. If it fails, the set stays as it is.
        unsafe { libc::sched_getaffinity(id, size_of_val(words), words.as_mut_ptr().cast()) };
    }

    pub fn bind(words: &[u64]) {
        // SAFETY: the call reads at most the size that it is given. If it fails, the thread stays where it may run.
        unsafe { libc::sched_setaffinity(0, size_of_val(words), words.as_ptr().cast()) };
    }

    /// The cores of the places of all OpenMP runtimes in this process.
    pub fn openmp_cores() -> Vec<usize> {
        if BINDING_VARIABLES.iter().all(|name| std::env::var_os(name).is_none()) {
            return Vec::new();
        }
        let mut cores = places(libc::RTLD_DEFAULT).unwrap_or_default();
        if cores.is_empty() {
            cores = private_runtimes().unwrap_or_default().into_iter().filter_map(places).flatten().collect();
        }
        cores
    }

    /// The function `name` of a `library`.
    ///
    /// # Safety
    /// `F` is the type of a pointer to that function, and `library` is a handle of the dynamic linker.
    unsafe fn function<F>(library: *mut c_void, name: &CStr) -> Option<F> {
        // SAFETY: the caller's promise.
        unsafe {
            let address = libc::dlsym(library, name.as_ptr());
            (!address.is_null()).then(|| std::mem::transmute_copy(&address))
        }
    }

    fn places(library: *mut c_void) -> Option<Vec<usize>> {
        // SAFETY: these are the functions' types in OpenMP 4.5, and the last gets room for as many numbers as it writes.
        unsafe {
            let count: extern "C" fn() -> c_int = function(library, c"omp_get_num_places")?;
            let size: extern "C" fn(c_int) -> c_int = function(library, c"omp_get_place_num_procs")?;
            let list: unsafe extern "C" fn(c_int, *mut c_int) = function(library, c"omp_get_place_proc_ids")?;
            let cores_of = |place: c_int| {
                let mut cores = vec![0; size(place).max(0) as usize];
                list(place, cores.as_mut_ptr());
                cores
            };
            Some((0..count()).flat_map(cores_of).filter_map(|core| usize::try_from(core).ok()).collect())
        }
    }

    /// Handles of runtimes whose functions are not global, as in a Python package. They stay open.
    fn private_runtimes() -> Option<Vec<*mut c_void>> {
        let maps = std::fs::read_to_string("/proc/self/maps").ok()?;
        let is_runtime =
            |path: &&str| ["/libgomp", "/libomp.", "/libomp-", "/libiomp"].iter().any(|name| path.contains(name));
        let mut paths: Vec<&str> =
            maps.lines().filter_map(|line| Some(&line[line.find('/')?..])).filter(is_runtime).collect();
        paths.dedup();
        // SAFETY: this is the type of `dlopen`, which a static program could not link without a warning. With
        // RTLD_NOLOAD it loads nothing.
        unsafe {
            let open: unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void =
                function(libc::RTLD_DEFAULT, c"dlopen")?;
            let paths = paths.into_iter().filter_map(|path| CString::new(path).ok());
            Some(
                paths
                    .map(|path| open(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD))
                    .filter(|library| !library.is_null())
                    .collect(),
            )
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn parent() -> i32 {
        0
    }

    pub fn read(_: i32, _: &mut [u64]) {}

    pub fn bind(_: &[u64]) {}

    pub fn openmp_cores() -> Vec<usize> {
        Vec::new()
    }
}
