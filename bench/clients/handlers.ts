export default { inc: (value: number): number => value + 1 };
