/** Imports the first of these packages that is installed. Only some users need them, so none comes with shardrpc. */
export async function importOptional<Module>(purpose: string, ...names: string[]): Promise<Module> {
  let cause: unknown;
  for (const name of names) {
    try {
      return (await import(name)) as Module;
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      // A package that is there and fails to load has another remedy.
      if (code !== 'ERR_MODULE_NOT_FOUND' || !message.includes(`'${packageOf(name)}'`)) throw error;
      cause = error;
    }
  }
  const name = packageOf(names.at(-1)!);
  throw new Error(`${purpose} needs the package ${name}. Install it: npm install ${name}`, { cause });
}

function packageOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}
