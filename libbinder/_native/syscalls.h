/* System calls that a Python built against an old C library leaves out, as conda-forge's does.
 * Functions return a negative errno when they fail.
 */
#ifndef BINDER_SYSCALLS_H
#define BINDER_SYSCALLS_H

/* cffi: begin */
/* The kernel's numbers, which are the same on every processor. */
enum {
	SEAL_SEAL = 0x01,
	SEAL_SHRINK = 0x02,
	SEAL_GROW = 0x04,
	SEAL_WRITE = 0x08,
	SEAL_FUTURE_WRITE = 0x10 /* mappings that exist stay writable, and no new one can be */
};

/* An empty memfd that can be sealed, and is closed by exec. */
int sys_memfd_create(const char *name);
int sys_add_seals(int fd, int seals);
int sys_get_seals(int fd);

int sys_pidfd_open(int pid);
/* The pidfd of the process that connected `socket`. */
int sys_peer_pidfd(int socket);
/* cffi: end */

#endif
