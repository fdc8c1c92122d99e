#include "feature_files.h"

#include <dlfcn.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "system.h"

#define FOLDER "/dev/binderfs/features"
/* Nobody can create it, whether /proc is mounted or not. */
#define NO_SUCH_FILE "/proc/self/-"

static const char *const names[] = {
	"", ".", "..", "extended_error", "freeze_notification", "oneway_spam_detection",
};
static char paths[COUNT_OF(names)][PATH_MAX];
static _Atomic bool located;

/* Early because dladdr is not safe in a signal handler, and on demand because another library's
 * constructor may come first. */
__attribute__((constructor)) static void locate(void)
{
	Dl_info library;

	if (located || !dladdr(names, &library))
		return;
	const char *path = library.dli_fname, *slash = strrchr(path, '/');

	for (size_t i = 0; slash && i < COUNT_OF(names); i++)
		snprintf(paths[i], sizeof paths[i], "%.*s/features/%s", (int)(slash - path), path,
			 names[i]);
	located = true;
}

const char *feature_file(const char *path)
{
	if (strncmp(path, FOLDER, strlen(FOLDER)))
		return NULL;
	const char *rest = path + strlen(FOLDER), *name = rest + strspn(rest, "/");

	if (*rest && *rest != '/')
		return NULL;
	locate();
	for (size_t i = 0; i < COUNT_OF(names); i++)
		if (!strcmp(name, names[i]))
			return paths[i];
	return NO_SUCH_FILE;
}
