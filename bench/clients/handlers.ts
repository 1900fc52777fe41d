export default { echo: (value: number): number => value };
