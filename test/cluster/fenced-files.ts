import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

export class StaleFence extends Error {}

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

/**
 * A text for each slot, in a folder that all servers see. It lies at `SLOT/FENCE/state`, and a new owner renames
 * `FENCE` to its own, so a former owner's path leads nowhere. In a database, that is `UPDATE ... WHERE fence = ?`.
 */
export class FencedFiles {
  constructor(private readonly root: string) {}

  /** Shuts out every lower fence, and then reads. */
  async take(slot: number, fence: number): Promise<string> {
    const folder = join(this.root, String(slot));
    const [last] = await readdir(folder).catch(() => this.create(folder));
    if (Number(last) > fence)
      throw new StaleFence(`slot ${slot} has the fence ${last}, which is above ${fence}`);
    await rename(join(folder, last), join(folder, String(fence)));
    return readFile(join(folder, String(fence), 'state'), 'utf8');
  }

  async save(slot: number, fence: number, text: string): Promise<void> {
    const folder = join(this.root, String(slot), String(fence));
    const draft = join(folder, randomUUID());
    try {
      await writeFile(draft, text, { flush: true });
      await rename(draft, join(folder, 'state'));
    } catch (cause) {
      throw codeOf(cause) === 'ENOENT'
        ? new StaleFence(`the fence ${fence} of slot ${slot} is stale`, { cause })
        : cause;
    }
  }

  /** In one step, because two servers may both find it missing. */
  private async create(folder: string): Promise<string[]> {
    const draft = join(this.root, randomUUID());
    await mkdir(join(draft, '0'), { recursive: true });
    await writeFile(join(draft, '0', 'state'), '');
    await rename(draft, folder).catch(() => rm(draft, { recursive: true }));
    return readdir(folder);
  }
}
