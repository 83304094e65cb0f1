import pytest

from tonemodel.languages.registry import pronounce


@pytest.mark.parametrize(
    "text",
    "三选一吧 四合一洗衣机 数一数二 说一不二 归一化 地下一层 图一所示 表1中 附件1是 1日上午 1班的同学 坐1路".split(),
)
def test_yi_keeps_tone_1_where_it_does_not_count(text):
    assert next(syllable for syllable in pronounce(text) if syllable.startswith("yi")) == "yi1"


@pytest.mark.parametrize(
    ("text", "yi"),
    [
        *[("选一个", "yi2"), ("数一数", "yi5"), ("一了百了", "yi4"), ("试图一次", "yi2"), ("代表一种", "yi4")],
        *[("这个问题一直在", "yi4"), ("图1张", "yi4"), ("一日三餐", "yi2"), ("1袋米", "yi2"), ("背负一层压力", "yi4")],
        *[("问题一出现", "yi4"), ("方案一公布", "yi4"), ("把图一看", "yi2")],
    ],
)
def test_yi_changes_in_phrases_that_look_alike(text, yi):
    assert next(syllable for syllable in pronounce(text) if syllable.startswith("yi")) == yi


def test_a_counted_child_is_not_erhua():
    assert pronounce("一儿一女") == ["yi4", "er2", "yi4", "nv3"]
    assert pronounce("早产儿")[-1] == "er2"
