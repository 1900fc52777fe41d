export declare function load(slot: number, fence: number): Promise<[string, number][]>;
export declare function save(slot: number, fence: number, entries: [string, number][]): Promise<void>;
