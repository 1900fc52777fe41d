/** Resolves to nothing if the package is missing. One that is there and fails to load has another remedy, and rejects. */
export async function importIfInstalled<Module>(name: string): Promise<Module | undefined> {
  try {
    return (await import(name)) as Module;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ERR_MODULE_NOT_FOUND' && message.includes(`'${packageOf(name)}'`)) return undefined;
    // jest has a loader of its own, whose errors are those of `require`.
    if (code === 'MODULE_NOT_FOUND' && message.startsWith(`Cannot find module '${name}'`)) return undefined;
    throw error;
  }
}

/** Imports the first of these packages that is installed. Only some users need them, so none comes with shardrpc. */
export async function importOptional<Module>(purpose: string, ...names: string[]): Promise<Module> {
  for (const name of names) {
    const loaded = await importIfInstalled<Module>(name);
    if (loaded !== undefined) return loaded;
  }
  const name = packageOf(names.at(-1)!);
  throw new Error(`${purpose} needs the package ${name}. Install it: npm install ${name}`);
}

function packageOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}
