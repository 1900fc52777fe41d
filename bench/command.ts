/** Runs a benchmark, or prints `help` if `readOptions` gives none. An error is printed without its stack. */
export async function runCommand<Options>(
  readOptions: () => Options | undefined,
  help: string,
  run: (options: Options) => Promise<void>,
): Promise<void> {
  try {
    const options = readOptions();
    if (options === undefined) console.log(help);
    else await run(options);
  } catch (error) {
    console.error((error as Error).message);
    process.exit(1);
  }
}
