#include "syscalls.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The headers of the machine that builds may be older than the kernel that runs. */
#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif
#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77
#endif

static int or_errno(long result)
{
	return result < 0 ? -errno : (int)result;
}

int sys_memfd_create(const char *name)
{
	return or_errno(memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING));
}

int sys_add_seals(int fd, int seals)
{
	return or_errno(fcntl(fd, F_ADD_SEALS, seals));
}

int sys_get_seals(int fd)
{
	return or_errno(fcntl(fd, F_GET_SEALS));
}

int sys_pidfd_open(int pid)
{
	return or_errno(syscall(SYS_pidfd_open, pid, 0));
}

int sys_peer_pidfd(int socket)
{
	int pidfd = -1;
	socklen_t size = sizeof pidfd;

	return getsockopt(socket, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &size) ? -errno : pidfd;
}
