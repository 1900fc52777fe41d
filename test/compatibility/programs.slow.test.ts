// The programs are a release's own: its examples, the samples in its manual, and its tests of inferred types.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { after, before, it } from 'node:test';
import { tokensOf } from '../docs/pages.js';
import { Project } from './projects.js';
import { describeReleases, TODAY } from './releases.js';

const TYPE_TESTS = ['test/contract/inferred.ts', 'test/contract/inferred-objects.ts'];
const SAMPLE_CONTEXT = 'test/docs/context';
/** Undoes the settings of the release's tsconfig.json that are for its library, and not for its users. */
const AS_APPLICATION = [
  '--declaration',
  'false',
  '--noImplicitOverride',
  'false',
  '--useDefineForClassFields',
  'true',
];

const example = (path, ...args) => ['--import', 'tsx', `examples/${path}.ts`, ...args];

async function runAgainstServer(project, name) {
  const server = project.start(example(`${name}/server`, '127.0.0.1:0'));
  const [, address] = await server.says(/ at (\S+)\n/);
  const output = await project.run(example(`${name}/client`, address));
  await server.kill();
  return output;
}

/** Each runs an example, and returns the part of its output that is the same in every run. */
const EXAMPLES = {
  chat: (project) => project.run(example('chat/main', 'mount')),
  factory: (project) => project.run(example('factory/main', 'bind')),
  player: (project) => project.run(example('player/main', 'mount')),
  classic: (project) => runAgainstServer(project, 'classic'),
  'no-idl': (project) => project.run(example('no-idl/main')),
  kv: async (project) => (await project.run(example('kv/main', '0.2'))).match(/^writes .*/gm).join('\n'),
};

const withoutAddresses = (output) => output.replace(/unix:\S+|127\.0\.0\.1:\d+/g, 'ADDRESS');

/** Writes the samples of each page to a folder of its own. Those that import generated code are left out. */
function writeSamples(project, release) {
  const pages = readdirSync(join(release.folder, 'docs')).filter((name) => name.endsWith('.md'));
  let count = 0;
  for (const page of ['README.md', ...pages.map((name) => `docs/${name}`)]) {
    const folder = `samples/${basename(page, '.md')}`;
    for (const { lang, text } of tokensOf(readFileSync(join(release.folder, page), 'utf8'), 'code')) {
      if (!['ts', 'js'].includes(lang) || /['/](rpc|@acme)\//.test(text)) continue;
      // A first line such as `// text.ts` names a file that the page's other samples import.
      const name = /^\/\/ ([\w/-]+\.[jt]s)\b/.exec(text)?.[1];
      const isFree = name !== undefined && !existsSync(project.path(folder, name));
      project.write(`${folder}/${isFree ? name : `sample-${count}.${lang}`}`, text);
      count++;
    }
  }
  assert(count > 0, 'the manual has no samples');
}

await describeReleases('programs', (release) => {
  let released, upgraded;

  before(() => {
    [released, upgraded] = [release, TODAY].map((version) => new Project(version, release));
    for (const project of [released, upgraded])
      for (const path of ['examples', 'tsconfig.json']) project.copy(join(release.folder, path), path);
  });
  after(() => Promise.all([released, upgraded].map((project) => project.remove())));

  it("type-check with today's package and the release's compiler", async () => {
    for (const path of [SAMPLE_CONTEXT, 'test/fixtures/flatc'])
      upgraded.copy(join(release.folder, path), path);
    for (const path of TYPE_TESTS) {
      const text = readFileSync(join(release.folder, path), 'utf8');
      upgraded.write(path, text.replaceAll('../../lib/index.js', 'shardrpc'));
    }
    writeSamples(upgraded, release);
    const config = {
      extends: './tsconfig.json',
      compilerOptions: { moduleDetection: 'force', rootDirs: ['samples', SAMPLE_CONTEXT] },
      include: ['examples', 'samples', SAMPLE_CONTEXT, ...TYPE_TESTS],
    };
    upgraded.write('tsconfig.programs.json', JSON.stringify(config));
    await upgraded.assertTypeChecks('tsconfig.programs.json', ...AS_APPLICATION);
  });

  it("type-check with today's browser export and without Node's types", () =>
    upgraded.assertTypeChecks('examples/browser/page', ...AS_APPLICATION));

  for (const [name, run] of Object.entries(EXAMPLES)) {
    it(`print with today's package what they print with the release: ${name}`, async () => {
      const expected = withoutAddresses(await run(released));
      assert.notEqual(expected, '');
      assert.equal(withoutAddresses(await run(upgraded)), expected);
    });
  }
});
