/* Calls that name a device, or a file of binderfs, by its path. */
#include <dirent.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "../devices.h"
#include "hook.h"

static int open_device(const struct bus *bus, int flags)
{
	int saved_errno = errno;

	if (bus_is_the_kernels(bus))
		return (int)syscall(SYS_openat, AT_FDCWD, bus->path, flags, 0);
	int fd = device_open(bus, flags);

	errno = fd < 0 ? -fd : saved_errno;
	return fd < 0 ? -1 : fd;
}

/* Sets errno if so. */
static bool is_refused(struct target target, bool writes)
{
	if (!target.is_feature || !writes)
		return false;
	if (!syscall(SYS_faccessat, AT_FDCWD, target.path, F_OK))
		errno = EACCES;
	return true;
}

#define OPEN_OR(folder, flags, otherwise)                                                          \
	struct target target = target_of(folder, path);                                            \
	if (is_refused(target, (flags) & (O_ACCMODE | O_TRUNC)))                                   \
		return -1;                                                                         \
	path = target.path;                                                                        \
	return target.bus ? open_device(target.bus, flags) : otherwise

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
		struct target target = target_of(AT_FDCWD, path);                                  \
		if (target.bus)                                                                    \
			return open_stream(target.bus, mode);                                      \
		if (is_refused(target, target.is_feature && strpbrk(mode, "wa+")))                 \
			return NULL;                                                               \
		return NEXT(fopen##bits)(target.path, mode);                                       \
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

HOOK(DIR *, opendir, const char *path)
{
	return NEXT(opendir)(target_of(AT_FDCWD, path).path);
}

#define ACCESS_OR(folder, otherwise)                                                               \
	struct target target = target_of(folder, path);                                            \
	path = target.path;                                                                        \
	return is_refused(target, mode & W_OK) ? -1 : otherwise

#define ACCESS(name)                                                                               \
	HOOK(int, name, const char *path, int mode)                                                \
	{                                                                                          \
		ACCESS_OR(AT_FDCWD, NEXT_OR_ENOSYS(name, path, mode));                             \
	}

ACCESS(access)
ACCESS(eaccess)
ACCESS(euidaccess)

HOOK(int, faccessat, int folder, const char *path, int mode, int flags)
{
	ACCESS_OR(folder, NEXT_OR_ENOSYS(faccessat, folder, path, mode, flags));
}

/* `ls -l` asks for these, and complains if the path leads nowhere. */
#define GET_ATTRIBUTE(name)                                                                        \
	HOOK(ssize_t, name, const char *path, const char *key, void *value, size_t size)           \
	{                                                                                          \
		return NEXT(name)(target_of(AT_FDCWD, path).path, key, value, size);               \
	}
#define LIST_ATTRIBUTES(name)                                                                      \
	HOOK(ssize_t, name, const char *path, char *keys, size_t size)                             \
	{                                                                                          \
		return NEXT(name)(target_of(AT_FDCWD, path).path, keys, size);                     \
	}

GET_ATTRIBUTE(getxattr)
GET_ATTRIBUTE(lgetxattr)
LIST_ATTRIBUTES(listxattr)
LIST_ATTRIBUTES(llistxattr)

#define WRITABLE (S_IWUSR | S_IWGRP | S_IWOTH)

/* For a C library without the function: glibc had only the __x forms before 2.33. */
#ifdef SYS_newfstatat
#define SYSTEM_STAT(folder, flags) (int)syscall(SYS_newfstatat, folder, path, status, flags)
#else
#define SYSTEM_STAT(folder, flags) (errno = ENOSYS, -1)
#endif

#define STAT_OR(name, folder, flags, ...)                                                          \
	struct target target = target_of(folder, path);                                            \
	path = target.path;                                                                        \
	int result = NEXT(name) ? NEXT(name)(__VA_ARGS__) : SYSTEM_STAT(folder, flags);            \
	if (!result && target.is_feature)                                                          \
		((struct stat *)status)->st_mode &= ~WRITABLE;                                     \
	return result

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

/* Of stx_mode. Old C libraries do not declare struct statx. */
#define STATX_MODE_OFFSET 28

HOOK(int, statx, int folder, const char *path, int flags, unsigned int mask, void *status)
{
	struct target target = target_of(folder, path);
	int result = NEXT_OR_ENOSYS(statx, folder, target.path, flags, mask, status);

	if (!result && target.is_feature)
		*(uint16_t *)((char *)status + STATX_MODE_OFFSET) &= ~WRITABLE;
	return result;
}
