#include "devices.h"

#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "client.h"
#include "epoll_sets.h"
#include "guard.h"
#include "lines.h"
#include "notes.h"

/* A connection is bound to an abstract name, by which the next program knows it after exec:
 * this, the largest receive area, and a number that makes the name unique. */
#define NAME_PREFIX "binder-device/"

#ifndef MAP_32BIT
#define MAP_32BIT 0
#endif
#define PLACEMENT_FLAGS (MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT)

static struct device *_Atomic devices;
static uint64_t last_serial;

static void name_connection(int connection, uint32_t max_area_size)
{
	struct sockaddr_un name = { .sun_family = AF_UNIX };
	unsigned long long unique = (unsigned long long)(wire_now() * 1e9);

	syscall(SYS_getrandom, &unique, sizeof unique, GRND_NONBLOCK);
	int size = snprintf(name.sun_path + 1, sizeof name.sun_path - 1, NAME_PREFIX "%u/%llx",
			    max_area_size, unique);

	/* If a sandbox refuses, the descriptor still works until exec. */
	bind(connection, (struct sockaddr *)&name,
	     (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)size));
}

/* 0 if `fd` is not a connection that name_connection has named. */
static uint32_t named_area_size(int fd)
{
	struct sockaddr_un name = { 0 };
	socklen_t size = sizeof name - 1;
	uint32_t area_size = 0;

	if (getsockname(fd, (struct sockaddr *)&name, &size) || name.sun_family != AF_UNIX ||
	    memcmp(name.sun_path, "\0" NAME_PREFIX, sizeof NAME_PREFIX))
		return 0;
	for (const char *at = name.sun_path + sizeof NAME_PREFIX; *at >= '0' && *at <= '9'; at++)
		area_size = 10 * area_size + (uint32_t)(*at - '0');
	return area_size;
}

static struct device *new_device(int fd, uint32_t max_area_size)
{
	struct device *device = devices;

	notes_forget(fd);
	while (device && device->serial)
		device = device->next;
	if (!device) {
		if (!(device = allocate(sizeof *device)))
			return NULL;
		device->next = devices;
		devices = device;
	}
	if (notes_add(fd, ROLE_DEVICE, device))
		return NULL;
	device->serial = ++last_serial;
	device->max_area_size = max_area_size;
	device->opened_here = false;
	return device;
}

int device_open(const struct bus *bus, int flags)
{
	struct guard guard;
	uint32_t max_area_size;
	int cancel_state;

	if (flags & O_DIRECTORY)
		return -ENOTDIR;
	if ((flags & (O_CREAT | O_EXCL)) == (O_CREAT | O_EXCL))
		return -EEXIST;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	int fd = bus_connect(bus, &max_area_size);

	pthread_setcancelstate(cancel_state, NULL);
	if (fd < 0)
		return fd;
	name_connection(fd, max_area_size);
	system_fcntl(fd, F_SETFL, flags & O_NONBLOCK);
	system_fcntl(fd, F_SETFD, flags & O_CLOEXEC ? FD_CLOEXEC : 0);
	if (guard_in_bare_child())
		return fd;
	guard_enter(&guard);
	struct device *device = new_device(fd, max_area_size);

	if (device) {
		device->opened_here = true;
		device->access_mode = flags & O_ACCMODE;
	} else {
		system_close(fd);
	}
	guard_leave(&guard, 0);
	return device ? fd : -ENOMEM;
}

struct device *device_recognise(int fd)
{
	struct note *note = notes_find(fd);
	struct stat status;
	uint32_t max_area_size;

	if (note)
		return note->role == ROLE_DEVICE ? note->subject : NULL;
	if (!(max_area_size = named_area_size(fd)) || fstat(fd, &status))
		return NULL;
	for (int other = notes_next(0); other >= 0; other = notes_next((unsigned int)other + 1)) {
		note = notes_find(other);
		if (note && note->subject && note->inode == status.st_ino &&
		    note->filesystem == status.st_dev)
			return notes_add(fd, ROLE_DEVICE, note->subject) ? NULL : note->subject;
	}
	return new_device(fd, max_area_size);
}

/* Without /proc, an inherited device is recognised at its first ioctl. */
void devices_adopt_inherited(void)
{
	DIR *folder = opendir("/proc/self/fd");

	if (!folder)
		return;
	for (struct dirent *entry; (entry = readdir(folder));)
		if (entry->d_name[0] != '.')
			device_recognise(atoi(entry->d_name));
	closedir(folder);
}

/* In the order in which Linux checks. binderd refuses a second mapping. */
static int check_mapping(const struct device *device, int protection, int flags, long offset)
{
	bool shared = flags & MAP_SHARED, writable = protection & PROT_WRITE;

	if (offset % sysconf(_SC_PAGESIZE) || !(flags & (MAP_SHARED | MAP_PRIVATE)) ||
	    !device->opened_here)
		return -EINVAL;
	if (device->access_mode == O_WRONLY || (device->access_mode == O_RDONLY && shared && writable))
		return -EACCES;
	return writable ? -EPERM : 0;
}

static int map_area(struct device *device, void *area, size_t size)
{
	struct line *line;
	int error = line_take(device, &line);

	if (error)
		return error;
	error = line_error(line, channel_map(line->channel, area, size, 0));
	if (!error && line->device) {
		device->area_start = (uintptr_t)area;
		device->area_end = (uintptr_t)area + size;
		notes_hide_copy(notes_descriptor_of(device), device);
	}
	line_put(line);
	return error;
}

long device_map(struct device *device, void *address, size_t size, int protection, int flags,
		long offset)
{
	int error = check_mapping(device, protection, flags, offset);

	if (error)
		return error;
	size += -size % (size_t)getpagesize(); /* The kernel's driver uses the last page to its end. */
	void *area = system_mmap(address, size, PROT_NONE,
				 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (flags & PLACEMENT_FLAGS),
				 -1, 0);

	if (area == MAP_FAILED)
		return -errno;
	if ((error = map_area(device, area, size)))
		system_munmap(area, size);
	return error ? error : (long)area;
}

static bool has_area_within(const struct device *device, const void *start, size_t size)
{
	uintptr_t end = device->area_end, page = (uintptr_t)getpagesize();

	return end && device->area_start >= (uintptr_t)start &&
	       end <= (uintptr_t)start + (size + page - 1) / page * page;
}

bool devices_have_area_within(const void *start, size_t size)
{
	for (const struct device *device = devices; device; device = device->next)
		if (has_area_within(device, start, size))
			return true;
	return false;
}

void devices_unmapped(const void *start, size_t size)
{
	for (struct device *device = devices; device; device = device->next) {
		if (!has_area_within(device, start, size))
			continue;
		device->area_end = 0;
		for (int fd = notes_next(0); fd >= 0; fd = notes_next((unsigned int)fd + 1))
			if (notes_subject(fd, ROLE_HIDDEN) == device)
				notes_close(fd);
	}
}

void device_release(struct device *device)
{
	device->serial = 0;
	device->area_end = 0;
	lines_drop(device);
	epoll_sets_drop(device);
}

void devices_after_fork(void)
{
	for (struct device *device = devices; device; device = device->next) {
		device->opened_here = false;
		device->area_end = 0;
	}
}
