#include "buses.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "client.h"
#include "feature_files.h"
#include "system.h"

#define TRUST_VARIABLE "BINDER_TRUST_UID"
#define SMALLEST_PAGE 4096
#define LONGEST_DEVICE_PATH 256

static struct bus buses[3];
static char trusted_uids[1024];
static _Atomic bool configured;

static void copy_variable(char *to, size_t room, const char *name)
{
	const char *value = getenv(name);

	if (value && strlen(value) < room)
		strcpy(to, value);
}

/* Once, since a program may clear its environment. Another library's constructor can need it
 * before ours has run. */
__attribute__((constructor)) static void configure(void)
{
	static const char *const names[COUNT_OF(buses)][2] = {
		{ "binder", "BINDER_SHIM_BINDER" },
		{ "vndbinder", "BINDER_SHIM_VNDBINDER" },
		{ "hwbinder", "BINDER_SHIM_HWBINDER" },
	};

	if (configured || !environ)
		return;
	for (size_t i = 0; i < COUNT_OF(buses); i++) {
		buses[i].device = names[i][0];
		copy_variable(buses[i].path, sizeof buses[i].path, names[i][1]);
	}
	copy_variable(trusted_uids, sizeof trusted_uids, TRUST_VARIABLE);
	configured = true;
}

/* A page at a time: the string may end just before memory that cannot be read. */
static bool copy_path(char to[static LONGEST_DEVICE_PATH], uintptr_t from)
{
	for (size_t done = 0, size; done < LONGEST_DEVICE_PATH; done += size) {
		size = SMALLEST_PAGE - (from + done) % SMALLEST_PAGE;
		if (size > LONGEST_DEVICE_PATH - done)
			size = LONGEST_DEVICE_PATH - done;
		if (!copy_from_caller(to + done, from + done, size, true))
			return false;
		if (memchr(to + done, 0, size))
			return true;
	}
	return false;
}

static bool is_device_folder(int base, const char *path)
{
	struct stat folder, dev;

	if (!strcmp(path, "/dev/") || !strcmp(path, "/dev/binderfs/"))
		return true;
	return !fstatat(base, *path ? path : ".", &folder, 0) && !stat("/dev/", &dev) &&
	       folder.st_dev == dev.st_dev && folder.st_ino == dev.st_ino;
}

/* Cuts the name off `path`. */
static const struct bus *find_bus(int folder, char *path)
{
	char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;

	for (const struct bus *bus = buses; bus < buses + COUNT_OF(buses); bus++) {
		if (*bus->path && !strcmp(name, bus->device)) {
			*name = 0;
			return is_device_folder(folder, path) ? bus : NULL;
		}
	}
	return NULL;
}

bool bus_is_the_kernels(const struct bus *bus)
{
	struct stat status;

	return !stat(bus->path, &status) && S_ISCHR(status.st_mode);
}

static struct target find_target(int folder, const char *path)
{
	char copy[LONGEST_DEVICE_PATH];

	configure();
	if (!copy_path(copy, (uintptr_t)path))
		return (struct target){ .path = path };
	const char *feature = feature_file(copy);

	if (feature && *buses[0].path && !bus_is_the_kernels(&buses[0]))
		return (struct target){ .path = feature, .is_feature = true };
	const struct bus *bus = find_bus(folder, copy);

	/* A question about a device is put to another that all may read and write. */
	return (struct target){ .bus = bus, .path = bus ? "/dev/null" : path };
}

struct target target_of(int folder, const char *path)
{
	int saved_errno = errno;
	struct target target = find_target(folder, path);

	errno = saved_errno;
	return target;
}

/* The program will report a bare errno, which does not say what to do. */
__attribute__((format(printf, 2, 3))) static void explain(const struct bus *bus,
							  const char *format, ...)
{
	char line[1024];
	va_list arguments;
	size_t size = (size_t)snprintf(line, sizeof line, "binderctl run: /dev/%s: ", bus->device);

	va_start(arguments, format);
	vsnprintf(line + size, sizeof line - size, format, arguments);
	va_end(arguments);
	for (size = 0; line[size]; size++)
		if (line[size] < ' ' || line[size] > '~')
			line[size] = '?';
	line[size++] = '\n';
	syscall(SYS_write, STDERR_FILENO, line, size);
}

/* The same rule as libbinder's: whoever runs binderd can read and forge every call. */
static bool is_trusted(uint32_t uid)
{
	static const char separators[] = ", \t\n\r\f\v";
	char digits[16];
	size_t length = (size_t)snprintf(digits, sizeof digits, "%u", uid), size;

	for (const char *word = trusted_uids; *(word += strspn(word, separators)); word += size) {
		size = strcspn(word, separators);
		if (size == length && !memcmp(word, digits, size))
			return true;
	}
	return !uid || uid == geteuid();
}

static int greet(const struct bus *bus, int connection, uint32_t *max_area_size)
{
	struct greeting greeting;
	int error;

	connection_greet(connection, 0, 0);
	do
		error = connection_await_greeting(connection, &greeting, 0);
	while (error == -EINTR);
	if (error)
		explain(bus, "binderd at %s refused us: %s", bus->path,
			*connection_words() ? connection_words() : strerror(-error));
	*max_area_size = greeting.max_area_size;
	return error;
}

int bus_connect(const struct bus *bus, uint32_t *max_area_size)
{
	uint32_t owner = 0;
	int connection, error = -EACCES;

	do
		connection = connection_open(bus->path, &owner);
	while (connection == -EINTR);
	if (connection == -ENOENT || connection == -ECONNREFUSED) {
		explain(bus, "no binderd is listening at %s", bus->path);
		return -ENOENT;
	}
	if (connection < 0) {
		if (connection != -EMFILE)
			explain(bus, "cannot connect to binderd at %s: %s", bus->path,
				strerror(-connection));
		return connection;
	}
	if (!is_trusted(owner))
		explain(bus,
			"the binderd at %s runs as uid %u, who could read and forge our calls;"
			" to trust that user, set " TRUST_VARIABLE "=%u",
			bus->path, owner, owner);
	else if (!(error = greet(bus, connection, max_area_size)))
		return connection;
	system_close(connection);
	return error;
}
