export const cmpSettings = {};
