/* Which paths are devices, and the bus behind each. None of this needs the guard. */
#ifndef SHIM_BUSES_H
#define SHIM_BUSES_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

struct bus {
	const char *device;
	char path[PATH_MAX]; /* empty if the device is not served */
};

struct target {
	const struct bus *bus; /* NULL unless it is a device that we serve */
	const char *path; /* what the C library should be asked about */
	bool is_feature; /* it is /dev/binderfs/features, or in there */
};

/* What `path`, which may be a bad pointer, names. Keeps errno. */
struct target target_of(int folder, const char *path);

/* BINDER_SOCKET may name a device of the kernel's. */
bool bus_is_the_kernels(const struct bus *bus);

/* Joins the bus as a new process. Returns the connection, or explains the failure on stderr. */
int bus_connect(const struct bus *bus, uint32_t *max_area_size);

#endif
