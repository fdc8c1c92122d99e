/* Calls that name a device by its path. */
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "../devices.h"
#include "hook.h"

static int open_device(const struct bus *bus, int flags)
{
	struct stat status;
	int saved_errno = errno;

	/* BINDER_SOCKET may name a device of the kernel's. */
	if (!stat(bus->path, &status) && S_ISCHR(status.st_mode))
		return (int)syscall(SYS_openat, AT_FDCWD, bus->path, flags, 0);
	int fd = device_open(bus, flags);

	errno = fd < 0 ? -fd : saved_errno;
	return fd < 0 ? -1 : fd;
}

#define OPEN_OR(folder, flags, otherwise)                                                          \
	const struct bus *bus = bus_named_by(folder, path);                                        \
	return bus ? open_device(bus, flags) : otherwise

#define READ_MODE()                                                                                \
	va_list rest;                                                                              \
	va_start(rest, flags);                                                                     \
	mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0; \
	va_end(rest)

/* Each of these has a large-file twin. The _2 forms are what _FORTIFY_SOURCE calls. */
#define OPEN_FAMILY(bits)                                                                          \
	HOOK(int, open##bits, const char *path, int flags, ...)                                    \
	{                                                                                          \
		READ_MODE();                                                                       \
		OPEN_OR(AT_FDCWD, flags, NEXT(open##bits)(path, flags, mode));                     \
	}                                                                                          \
	HOOK(int, openat##bits, int folder, const char *path, int flags, ...)                      \
	{                                                                                          \
		READ_MODE();                                                                       \
		OPEN_OR(folder, flags, NEXT(openat##bits)(folder, path, flags, mode));             \
	}                                                                                          \
	HOOK(int, __open##bits##_2, const char *path, int flags)                                   \
	{                                                                                          \
		OPEN_OR(AT_FDCWD, flags, NEXT(__open##bits##_2)(path, flags));                     \
	}                                                                                          \
	HOOK(int, __openat##bits##_2, int folder, const char *path, int flags)                     \
	{                                                                                          \
		OPEN_OR(folder, flags, NEXT(__openat##bits##_2)(folder, path, flags));             \
	}                                                                                          \
	HOOK(int, creat##bits, const char *path, mode_t mode)                                      \
	{                                                                                          \
		OPEN_OR(AT_FDCWD, O_WRONLY, NEXT(creat##bits)(path, mode));                        \
	}                                                                                          \
	HOOK(FILE *, fopen##bits, const char *path, const char *mode)                              \
	{                                                                                          \
		const struct bus *bus = bus_named_by(AT_FDCWD, path);                              \
		return bus ? open_stream(bus, mode) : NEXT(fopen##bits)(path, mode);               \
	}

static FILE *open_stream(const struct bus *bus, const char *mode)
{
	int access = strchr(mode, '+') ? O_RDWR : *mode == 'r' ? O_RDONLY : O_WRONLY;
	int fd = open_device(bus, access | (strchr(mode, 'e') ? O_CLOEXEC : 0));
	FILE *stream = fd < 0 ? NULL : fdopen(fd, mode);

	if (fd >= 0 && !stream)
		close(fd);
	return stream;
}

OPEN_FAMILY()
OPEN_FAMILY(64)

/* A question about a device is put to another character device that all may read and write. */
static const char *stand_in(int folder, const char *path)
{
	return bus_named_by(folder, path) ? "/dev/null" : path;
}

#define ASK(name, type)                                                                            \
	HOOK(int, name, const char *path, type argument)                                           \
	{                                                                                          \
		return NEXT_OR_ENOSYS(name, stand_in(AT_FDCWD, path), argument);                   \
	}

#define ASK_AT(name, type)                                                                         \
	HOOK(int, name, int folder, const char *path, type argument, int flags)                    \
	{                                                                                          \
		return NEXT_OR_ENOSYS(name, folder, stand_in(folder, path), argument, flags);      \
	}

ASK(access, int)
ASK(eaccess, int)
ASK(euidaccess, int)
ASK_AT(faccessat, int)

/* For a C library without the function: glibc had only the __x forms before 2.33. */
#ifdef SYS_newfstatat
#define SYSTEM_STAT(folder, flags) (int)syscall(SYS_newfstatat, folder, path, status, flags)
#else
#define SYSTEM_STAT(folder, flags) (errno = ENOSYS, -1)
#endif

#define STAT_OR(name, folder, flags, ...)                                                          \
	path = stand_in(folder, path);                                                             \
	return NEXT(name) ? NEXT(name)(__VA_ARGS__) : SYSTEM_STAT(folder, flags)

/* The glibc that a program was built with decides which form it calls, whichever it runs on. */
#define STAT_FAMILY(bits)                                                                          \
	HOOK(int, stat##bits, const char *path, void *status)                                      \
	{                                                                                          \
		STAT_OR(stat##bits, AT_FDCWD, 0, path, status);                                    \
	}                                                                                          \
	HOOK(int, lstat##bits, const char *path, void *status)                                     \
	{                                                                                          \
		STAT_OR(lstat##bits, AT_FDCWD, AT_SYMLINK_NOFOLLOW, path, status);                 \
	}                                                                                          \
	HOOK(int, fstatat##bits, int folder, const char *path, void *status, int flags)            \
	{                                                                                          \
		STAT_OR(fstatat##bits, folder, flags, folder, path, status, flags);                \
	}                                                                                          \
	HOOK(int, __xstat##bits, int version, const char *path, void *status)                      \
	{                                                                                          \
		STAT_OR(__xstat##bits, AT_FDCWD, 0, version, path, status);                        \
	}                                                                                          \
	HOOK(int, __lxstat##bits, int version, const char *path, void *status)                     \
	{                                                                                          \
		STAT_OR(__lxstat##bits, AT_FDCWD, AT_SYMLINK_NOFOLLOW, version, path, status);     \
	}                                                                                          \
	HOOK(int, __fxstatat##bits, int version, int folder, const char *path, void *status,       \
	     int flags)                                                                            \
	{                                                                                          \
		STAT_OR(__fxstatat##bits, folder, flags, version, folder, path, status, flags);    \
	}

STAT_FAMILY()
#ifdef __GLIBC__
STAT_FAMILY(64)
#endif

HOOK(int, statx, int folder, const char *path, int flags, unsigned int mask, void *status)
{
	return NEXT_OR_ENOSYS(statx, folder, stand_in(folder, path), flags, mask, status);
}
