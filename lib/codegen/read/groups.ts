import { compareText, type Group } from '../model.js';
import type { Precedent } from '../precedent.js';
import { GenerationError, type Problem } from '../problems.js';
import type { OwnTag } from './comments.js';
import { readConversions } from './conversions.js';
import { enumsUsedAsBits } from './enums.js';
import { readFactories } from './makers.js';
import { type Helper, helpersIn, marksIn } from './marks.js';
import { isGeneratedSource, ownFiles, placeOf, type Sources } from './project.js';
import { type Findings, GroupReader } from './services.js';
import { strayTagsIn } from './stray-tags.js';
import { TypeNames } from './type-names.js';

/** Throws `GenerationError` with everything that cannot cross the wire. */
export function readGroups(
  { program, files }: Sources,
  precedentOf: (group: string) => Precedent,
  warnings: Problem[],
): Group[] {
  const checker = program.getTypeChecker();
  const problems: Problem[] = [];
  const all = [...new Set([...files, ...ownFiles(program)])].filter((file) => !isGeneratedSource(file));
  const marks = all.flatMap((file) => marksIn(checker, file, problems));
  const helpers = (tag: OwnTag): Helper[] => helpersIn(checker, all, tag, problems);
  const found: Findings = {
    checker,
    marks,
    problems,
    warnings,
    names: new TypeNames(checker, all),
    conversions: readConversions(checker, helpers('rpcValue'), problems),
    usedAsBits: enumsUsedAsBits(checker, all),
    factories: readFactories(checker, helpers('rpcFactory'), marks, problems),
    states: helpers('rpcState'),
    exposed: [],
  };
  const named = marks.filter(({ node }) => files.includes(node.getSourceFile()));
  const names = [...new Set(named.map(({ group }) => group))].sort(compareText);
  const groups = names.map((name) =>
    new GroupReader(found, precedentOf(name)).read(
      name,
      named.filter(({ group }) => group === name),
    ),
  );
  for (const name of names) {
    const twin = names.find((other) => other.toLowerCase() === name.toLowerCase());
    if (twin !== name)
      problems.push({
        place: placeOf(named.find(({ group }) => group === name)!.node),
        message: `The groups ${twin} and ${name} differ only in case`,
        suggestion: 'Their folders would be one on many disks. Rename one.',
      });
  }
  const strays = strayTagsIn(files, [...named.map(({ node }) => node), ...found.exposed]);
  if (names.length === 0 && problems.length === 0) {
    problems.push({
      message: 'Nothing in these files is marked',
      suggestion: 'Put /** @rpc demo.Text */ above an exported function, a class or an interface.',
    });
  }
  if (problems.length > 0) throw new GenerationError(problems, strays);
  warnings.push(...strays);
  const settings = groups.flatMap(({ services }) => services.map(({ stored }) => stored?.settings));
  for (const { name, node, source } of found.states) {
    if (settings.includes(source) || !files.includes(node.getSourceFile())) continue;
    warnings.push({
      place: placeOf(node),
      message: `${name} has @rpcState, and no stateful service takes it`,
      suggestion: 'Name its service in the tag. The last parameter of a stateful method is a StateContext.',
    });
  }
  return groups;
}
