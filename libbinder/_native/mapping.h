/* mmap without Python's mmap module, which keeps a descriptor open for every mapping. */
#ifndef BINDER_MAPPING_H
#define BINDER_MAPPING_H

#include <stdbool.h>
#include <stddef.h>

/* cffi: begin */
/* Maps `fd` shared; with -1, only reserves the addresses. NULL and errno on failure. */
char *mapping_open(int fd, size_t size, bool writable);
/* Maps `fd` so that what is written stays in this process. */
char *mapping_open_private(int fd, size_t size);
void mapping_close(char *address, size_t size);

/* Hints that blocks of about `size` bytes will come and go, so that malloc reuses their pages. */
void mapping_expect_blocks(size_t size);
/* cffi: end */

#endif
