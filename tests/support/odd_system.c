/* A preloaded library that makes this machine seem another, or one that is having a bad day.
 *
 * ODD_PAGE_SIZE  the size of a page
 * ODD_LACKS      any of: pidfd peerpidfd seals write-seal shrink-seal
 * ODD_THREAD_US  how long a new thread waits for its first turn
 * ODD_SENDS      a file with a `struct failing` in it, which a test may change at any time
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#define NEXT(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))
#define PIDFD_OPEN 434
#define PEER_PIDFD 77
#define FUTURE_WRITE 0x10

static struct failing {
	_Atomic int left; /* how many more sends fail */
	int error;
	int least_size; /* smaller messages pass, unless they carry descriptors */
} *failing;

__attribute__((constructor)) static void start(void)
{
	const char *path = getenv("ODD_SENDS");
	int fd = path ? open(path, O_RDWR) : -1;

	if (fd >= 0) {
		failing = mmap(NULL, sizeof *failing, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
		close(fd);
	}
}

static bool fails(size_t size, bool has_files)
{
	if (!failing || failing->left <= 0 || (!has_files && size < (size_t)failing->least_size))
		return false;
	failing->left--;
	errno = failing->error;
	return true;
}

ssize_t sendmsg(int socket, const struct msghdr *message, int flags)
{
	size_t size = 0;

	for (size_t i = 0; i < message->msg_iovlen; i++)
		size += message->msg_iov[i].iov_len;
	return fails(size, message->msg_controllen > CMSG_SPACE(0)) ?
		       -1 : NEXT(sendmsg)(socket, message, flags);
}

ssize_t send(int socket, const void *data, size_t size, int flags)
{
	return fails(size, false) ? -1 : NEXT(send)(socket, data, size, flags);
}

long sysconf(int name)
{
	const char *size = name == _SC_PAGESIZE ? getenv("ODD_PAGE_SIZE") : NULL;

	return size ? atol(size) : NEXT(sysconf)(name);
}

int getpagesize(void)
{
	return (int)sysconf(_SC_PAGESIZE);
}

static bool lacks(const char *what)
{
	const char *list = getenv("ODD_LACKS"), *found = list ? strstr(list, what) : NULL;

	while (found && found != list && found[-1] != ' ')
		found = strstr(found + 1, what);
	return found;
}

static int refuse(int error)
{
	errno = error;
	return -1;
}

int getsockopt(int socket, int level, int name, void *value, socklen_t *size)
{
	if (level == SOL_SOCKET && name == PEER_PIDFD && lacks("peerpidfd"))
		return refuse(ENOPROTOOPT);
	return NEXT(getsockopt)(socket, level, name, value, size);
}

long syscall(long number, ...)
{
	long a[6];
	va_list rest;

	va_start(rest, number);
	for (int i = 0; i < 6; i++)
		a[i] = va_arg(rest, long);
	va_end(rest);
	if (number == PIDFD_OPEN && lacks("pidfd"))
		return refuse(ENOSYS);
	return NEXT(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

int fcntl(int fd, int command, ...)
{
	va_list rest;

	va_start(rest, command);
	long argument = va_arg(rest, long);

	va_end(rest);
	if (command == F_ADD_SEALS && lacks("seals"))
		return refuse(EINVAL);
	if (command == F_ADD_SEALS)
		argument &= ~(lacks("write-seal") * FUTURE_WRITE | lacks("shrink-seal") * F_SEAL_SHRINK);
	return NEXT(fcntl)(fd, command, argument);
}

/* What a Python built with 64-bit offsets has the C core call. */
int fcntl64(int fd, int command, ...) __attribute__((alias("fcntl")));

struct late_thread {
	void *(*run)(void *);
	void *argument;
};

static void *run_late(void *held)
{
	struct late_thread late = *(struct late_thread *)held;

	free(held);
	usleep(atoi(getenv("ODD_THREAD_US")));
	return late.run(late.argument);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
		   void *argument)
{
	struct late_thread *late = getenv("ODD_THREAD_US") ? malloc(sizeof *late) : NULL;

	if (!late)
		return NEXT(pthread_create)(thread, attributes, run, argument);
	*late = (struct late_thread){ run, argument };
	return NEXT(pthread_create)(thread, attributes, run_late, late);
}
