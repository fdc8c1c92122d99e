#include "mapping.h"

#include <stdlib.h>
#include <sys/mman.h>

char *mapping_open(int fd, size_t size, bool writable)
{
	int protection = fd < 0 ? PROT_NONE : writable ? PROT_READ | PROT_WRITE : PROT_READ;
	int flags = fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED;
	void *address = mmap(NULL, size, protection, flags, fd, 0);

	return address == MAP_FAILED ? NULL : address;
}

char *mapping_open_private(int fd, size_t size)
{
	void *address = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0);

	return address == MAP_FAILED ? NULL : address;
}

void mapping_close(char *address, size_t size)
{
	munmap(address, size);
}

/* glibc keeps up to twice the largest block that it has seen freed, and gives the rest back. A call
 * has three blocks alive at once, so each would pay for fresh pages unless it has seen a larger. */
void mapping_expect_blocks(size_t size)
{
	size_t largest_noticed = (32 << 20) - (64 << 10);
	void *volatile block = malloc(size < largest_noticed / 2 ? 2 * size : largest_noticed);

	free(block);
}
